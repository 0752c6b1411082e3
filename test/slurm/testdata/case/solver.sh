# A straight line. It notes its starts and ends in $TRIAL/runs, sleeps for as long as
# $TRIAL/seconds says, and answers SIGTERM with an error, as mpirun does.
trap 'echo signalled >> "$TRIAL/runs"; exit 1' TERM
echo "start ${SLURM_JOB_ID:-here}" >> "$TRIAL/runs"
if [ -e "$TRIAL/once" ] && mv "$TRIAL/once" "$TRIAL/taken"; then
	sleep "$(cat "$TRIAL/taken")"
elif [ -e "$TRIAL/seconds" ]; then
	sleep "$(cat "$TRIAL/seconds")"
fi
awk '{ print "y"; for (t = 1; t <= 3; t++) printf "%.17g\n", $1 + $2 * t }' input.txt > output.csv
echo end >> "$TRIAL/runs"
