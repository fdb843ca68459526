# The first process of a model's container. The rest may end with it, so it is the one that waits.
# Each job's own script sets $name, $waits and $has_lifeline, defines run_model, and goes to the
# attempt's folder.

# By a mark of their own, since the processes outside may be in sight too.
model_processes() {
    for file in $(grep -ls "CALIBRANT_CONTAINER=$name" /proc/[0-9]*/environ 2>/dev/null); do
        file=${file%/*}
        echo "${file##*/}"
    done
}

stop() {
    trap '' TERM HUP
    kill -TERM $model $(model_processes) 2>/dev/null
    for pause in 0.1 0.4 0.5 1; do
        sleep "$pause" 2>/dev/null || sleep 1
        [ -n "$(model_processes)" ] || exit 143
    done
    kill -KILL $(model_processes) 2>/dev/null
    exit 143
}

model= reader=
trap stop TERM HUP
# A container that a daemon runs would outlive a job that is killed outright. But its input ends
# with the engine's client.
if [ -n "$has_lifeline" ]; then
    exec 3<&0
    { while read -r _; do :; done; kill -TERM $$; } <&3 >/dev/null 2>&1 &
    reader=$!
    exec 3<&-
fi

run_model </dev/null &
model=$!
wait $model
code=$?
model=
while [ $code = 0 ] && [ -n "$(model_processes)" ]; do
    [ -n "$waits" ] || { : >left-running; break; }
    sleep 1
done
[ -z "$reader" ] || kill $reader 2>/dev/null
true >"ended-$code" # an empty file needs no room on the disk
exit $code
