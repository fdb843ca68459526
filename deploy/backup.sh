#!/bin/sh
# Usage: backup.sh NEW_FOLDER, with the service's settings in the environment.
# Stop the workers first, or `serve` if it does their work. Models may run on.
set -eu
umask 077
backup=${1:?Give a folder to create.} home=${CALIBRANT_HOME:-.calibrant}
database=${CALIBRANT_DATABASE_URL:-sqlite:///$home/state.db}

[ -e "$home/id" ] || { echo "$home is not a home. Set CALIBRANT_HOME." >&2; exit 1; }
mkdir "$backup"
case $database in
sqlite:///*)
    [ -e "${database#sqlite:///}" ] || { echo "There is no $database." >&2; exit 1; }
    # A plain copy is torn if anything writes meanwhile.
    python3 -c 'import sqlite3, sys; a, b = map(sqlite3.connect, sys.argv[1:]); a.backup(b)' \
        "${database#sqlite:///}" "$backup/state.db"
    ;;
*) pg_dump --format=custom --file="$backup/database.dump" "$database" ;;
esac
# By name, a model's exit code is read before its output, and so never vouches for half of it.
# tar exits with 1 if a running model wrote to a file meanwhile.
tar --create --sort=name --exclude='./state.db*' --file="$backup/home.part" --directory="$home" . ||
    [ $? = 1 ]
mv "$backup/home.part" "$backup/home.tar"
