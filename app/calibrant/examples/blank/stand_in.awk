# A synthetic model whose noisy metrics converge. Arguments: bonus, penalty, iterations, seed.
BEGIN {
    bonus = ARGV[1]; penalty = ARGV[2]; srand(ARGV[4])
    print "iteration,delay,on_time" > "trace.csv"
    for (n = 1; n <= ARGV[3]; n++) {
        gap = exp(-n / 12)
        delay = 22 - bonus / 250 - log(penalty) + 6 * gap + rand() - 0.5
        on_time = 0.78 + 0.04 * log(penalty) - 0.1 * gap + 0.01 * (rand() - 0.5)
        print n "," delay "," on_time > "trace.csv"
    }
}
