#!/bin/sh
# A synthetic model whose limits are 10 + 2x and 5 - y. Usage: toy_model.sh X Y STYLE...
# It writes every iteration that it computes to a ledger beside it, and obeys files there:
# `hold` names an iteration before which it waits, and `hook` is run before it starts.
here=${TOY_FOLDER:-$(dirname "$0")} x=$1 y=$2 style=" $* "
has() { case $style in *" $1 "*) return 0 ;; esac; return 1; }
is_held() { hold= && read -r hold 2>/dev/null <"$here/hold"; [ "$hold" = "$n" ]; }
[ ! -e "$here/hook" ] || . "$here/hook"

n=1
if has checkpoint && [ -e checkpoint ]; then n=$(($(cat checkpoint) + 1)); fi
if has overwrite || [ ! -e out.csv ]; then
    if has counter; then echo "iteration,up,down"; else echo "up,down"; fi >out.csv
fi
rows=$(awk -v x="$x" -v y="$y" -v n="$n" -v last="$CALIBRANT_LAST_ITERATION" 'BEGIN {
    for (; n <= last; n++) {
        gap = last == 1 ? 0 : exp(-n / 6)
        printf "%.6f,%.6f\n", 10 + 2 * x - 8 * gap, 5 - y + 3 * gap } }')
for row in $rows; do
    while is_held; do
        printf '%10d\n' $$ 1<>"$here/held" # in place, so that a reader never finds it emptied
        sleep 0.05
    done
    ! has counter || printf '%s,' "$n" >>out.csv
    echo "$row" >>out.csv
    echo "$CALIBRANT_SEED $n" >>"$here/ledger"
    echo "$n" >checkpoint
    n=$((n + 1))
done
