#!/bin/sh
# A slow synthetic model with a checkpoint, which writes all that it does to $LEDGER.
# Usage: ledger_model.sh CAMPAIGN X Y
note() { echo "$1 $campaign $CALIBRANT_SEED $CALIBRANT_LAST_ITERATION $CALIBRANT_ATTEMPT $2" >>"$LEDGER"; }
campaign=$1
trap 'told=yes' TERM
note start "${SLURM_JOB_ID:--}"
[ -s out.csv ] || echo iteration,up,down >out.csv
n=0
while read -r _; do n=$((n + 1)); done <out.csv
while [ "$n" -le "$CALIBRANT_LAST_ITERATION" ]; do
    sleep 0.5
    [ -z "$told" ] || { note stopped -; exit 1; }
    up=$((1000 + 200 * $2 - 800 / n + n * CALIBRANT_SEED % 97))
    echo "$n,$up,$((500 - 100 * $3 + 300 / n))" >>out.csv
    note row "$n,$up"
    n=$((n + 1))
done
note end -
