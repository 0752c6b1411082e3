# Stands for an old program: it reads an input file, and writes an output file.
{ value[$1] = $2 }
END {
    print "hour,depth" > "output.csv"
    for (hour = 1; hour <= 6; hour++)
        printf "%d,%.9g\n", hour, value["LEVEL_CM"] / 100 * exp(-value["RATE"] * hour) > "output.csv"
}
