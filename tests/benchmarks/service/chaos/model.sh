#!/bin/sh
# A slow synthetic model, which writes all that it does to $LEDGER. ledger.py reads that.
# Usage: model.sh CAMPAIGN CONTINUATION X [KEY...]    With keys, it writes a series.
campaign=$1 continuation=$2 x=$3 last=$CALIBRANT_LAST_ITERATION
shift 3
note() { what=$1 && shift && echo "$what $CALIBRANT_ATTEMPT $$ $*" >>"$LEDGER"; }
write() { printf "$1" >>"${2-out.csv}" || refused; }
refused() {
    note refused
    echo "No space left on device" >&2
    exit 1
}

# Its checkpoint is the whole lines of its output.
lines=0 found=-
if [ "$continuation" = resume ] && [ -e out.csv ]; then
    while read -r line; do lines=$((lines + 1)) found=${line##*,}; done <out.csv
fi
n=$((lines ? (lines - 1) / ($# ? $# : 1) : 0))
try=${CALIBRANT_PARAMETERS%/*} && try=${try##*/batch-}
job=${SLURM_JOB_ID:+slurm:$SLURM_JOB_ID}${SGE_ROOT:+grid_engine:$JOB_ID}
note start "$campaign" "${try%%-*}" "${try##*-}" "${job:-process:}" "$continuation" \
    "$CALIBRANT_SEED" "$x" "$CALIBRANT_FIRST_ITERATION" "$last" "$n" "$found" "$PWD"

# It is slow to stop, and has a helper in another session, which only a normal end takes along.
trap 'told=yes' TERM
setsid sleep 3600 &
helper=$!

[ $lines -gt 0 ] || { : >out.csv && write "iteration,${1:+link,}up\n"; }
while [ $((n += 1)) -le "$last" ]; do
    # The decimals tell one try's rows from another's.
    up=$((1000 + 200 * x - 800 / n + n * CALIBRANT_SEED % 97)) mark=0$last${try##*-}
    text= values=
    for key in ${*:--}; do
        text="$text$n,${1:+$key,}$up.$mark\n" values="$values $up.$mark" up=$((up + 100))
    done
    # As buffered output does, it shows half a number for a while.
    half=${text%%??.*}
    write "$half"
    # Some need a new block at each iteration, and so do not outlive a full disk.
    [ $((CALIBRANT_SEED % 3)) != 0 ] || write %4096s fields.dat
    sleep "$PACE"
    [ -z "$told" ] || exit 1
    note row "$n" $values
    write "${text#"$half"}"
done
kill -KILL $helper && wait $helper 2>/dev/null
note end
