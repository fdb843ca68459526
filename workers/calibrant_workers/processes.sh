# Every process of a job has CALIBRANT_ATTEMPT in its environment. No process id is ever stored,
# so one that is reused can neither be mistaken for the model nor signalled.

# Prints "ID MARK" for each marked process, and last "self probe" if the search itself worked.
marked() {
    if [ -r "${proc:=/proc}/self/environ" ]; then
        CALIBRANT_ATTEMPT=probe LC_ALL=C grep -saoH 'CALIBRANT_ATTEMPT=[0-9a-z-]*' \
            "$proc"/[0-9]*/environ "$proc/self/environ" | sed 's|^.*/\([^/]*\)/environ:.*=|\1 |'
    else
        table=$(ps axeww -o pid= -o command=) || return
        printf '%s\n' "$table" |
            LC_ALL=C sed -n 's/^ *\([0-9]*\) .*CALIBRANT_ATTEMPT=\([0-9a-z-]*\).*/\1 \2/p'
        echo self probe
    fi
}

# Prints "ID PARENT" for every process.
parents() {
    if [ -r "${proc:=/proc}/self/stat" ]; then
        cat "$proc"/[0-9]*/stat 2>/dev/null | LC_ALL=C sed -n 's/^\([0-9]*\) (.*) [^Z] /\1 /p'
    else
        ps -A -o pid= -o ppid=
    fi
}

# Prints the processes that have one of the marks in $1, and all that descend from them.
members() {
    roots=$(marked | awk -v marks=" $1 " 'index(marks, " " $2 " ") { printf "%s ", $1 }')
    [ -z "$roots" ] || parents | awk -v roots="$roots" '
        { parent[$1] = $2 }
        END {
            for (n = split(roots, ids); n > 0; n--) found[ids[n]] = 1
            for (grew = 1; grew;) {
                grew = 0
                for (id in parent) if (!(id in found) && parent[id] in found) found[id] = grew = 1
            }
            for (id in found) print id
        }'
}

# Asks them to end, and after about three seconds kills them.
end_marked() {
    deadline=$(($(date +%s) + 3))
    asked=$(members "$1")
    [ -n "$asked" ] || return 0
    kill -TERM $asked 2>/dev/null
    kill -CONT $asked 2>/dev/null
    for pause in 0.05 0.15 0.3 0.5 1 1; do
        sleep "$pause" 2>/dev/null || sleep 1
        # One that dropped its mark can no longer be found through a parent that has ended.
        asked=$(parents | awk -v asked=" $(echo $asked) " 'index(asked, " " $1 " ") { print $1 }')
        left="$asked $(members "$1")"
        [ "$left" != " " ] || return 0
        # On a busy machine each look is slow, and the scheduler will soon kill this script.
        [ "$(date +%s)" -lt $deadline ] || break
    done
    kill -KILL $left 2>/dev/null
    return 0
}
