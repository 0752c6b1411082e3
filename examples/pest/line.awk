# Heads that fall along a line, from a level and a slope.
NR == 1 { level = $1; slope = $2 }
END {
    print "WELL      HEAD"
    for (well = 1; well <= 4; well++) printf "W%d  %14.8f\n", well, level - slope * well
}
