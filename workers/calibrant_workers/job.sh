# Each job's own script sets $name, $pulse_seconds, $watched, $waits, this_machine, run_model,
# measure and list_output, and goes to the attempt's folder.

# Shows other machines that the model is alive, and ends it when one of them writes `stop`.
if [ "${1-}" = pulse ]; then
    trap 'kill $! 2>/dev/null; exit' TERM
    while kill -0 "$2" 2>/dev/null || kill -0 "$3" 2>/dev/null; do
        echo $((beats = ${beats-0} + 1)) >pulse
        [ ! -e stop ] || end_marked "$name"
        sleep "$pulse_seconds" &
        wait $!
    done
    exit
fi

# From a session of its own, ends what a kill of the script's whole process group has missed.
if [ "${1-}" = watch ]; then
    trap 'kill $! 2>/dev/null; exit' TERM
    while kill -0 "$2" 2>/dev/null; do
        sleep 1 &
        wait $!
    done
    [ -e exit-code ] || end_marked "$name $name-pulse"
    exit
fi

# Whoever makes `claim` runs the model, so starting this script twice does no harm.
[ ! -d claim ] && mkdir claim || exit 0
this_machine >claim/machine
exec </dev/null >stdout.log 2>stderr.log

# The disk may have room again by the next poll, so the job tells. An empty file takes no block.
out_of_room() { : >disk-full; exit 1; }
# The exit record takes its block now, or a full disk at the end would cost the whole batch.
echo >exit-code.new || out_of_room

# Slurm's own signal misses a child that has left its session. No exit code is recorded, since a
# model that is told to stop may exit with any.
trap 'end_marked "$name $name-pulse"; exit 143' TERM HUP

watcher=
if [ -n "$watched" ] && command -v setsid >/dev/null; then
    CALIBRANT_ATTEMPT=$name-watch setsid /bin/sh ./job.sh watch $$ >/dev/null 2>&1 &
    watcher=$!
fi
run_model &
model=$!
CALIBRANT_ATTEMPT=$name-pulse /bin/sh ./job.sh pulse $model $$ >/dev/null 2>&1 &
pulse=$!
wait $model
code=$?
room=yes
[ $code = 0 ] || echo 2>/dev/null >room || room=
# A launcher may return while its solver runs on. But a daemon never ends, so waiting is by choice.
while [ $code = 0 ] && [ -n "$(members "$name")" ]; do
    [ -n "$waits" ] || { : >left-running; break; }
    sleep 1
done
measure 2>/dev/null
kill $pulse 2>/dev/null
# What a failed model left running must not write beside the next attempt.
[ $code = 0 ] || end_marked "$name"
[ -n "$room" ] && echo $code 1<>exit-code.new || out_of_room
# A network file system can show this record before the output, so it says what to wait for.
[ $code != 0 ] || [ -e left-running ] || (list_output) >>exit-code.new 2>/dev/null
mv exit-code.new exit-code || exit
[ -z "$watcher" ] || kill $watcher 2>/dev/null || :
