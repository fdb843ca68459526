#!/bin/sh
# Usage: restore.sh FOLDER, with the service's settings in the environment.
# The home and the database must be empty, and of the kind that was backed up.
set -eu
backup=${1:?Give a folder that backup.sh made.} home=${CALIBRANT_HOME:-.calibrant}
database=${CALIBRANT_DATABASE_URL:-sqlite:///$home/state.db}

refuse() { echo "$1" >&2; exit 1; }

[ -e "$backup/home.tar" ] || refuse "$backup is not a whole backup."
mkdir -p "$home"
[ -z "$(ls -A "$home")" ] || refuse "$home is not empty. Move it aside."
case $database in
sqlite:///*)
    [ -e "$backup/state.db" ] || refuse "It is of Postgres. Set CALIBRANT_DATABASE_URL."
    [ ! -e "${database#sqlite:///}" ] || refuse "$database exists. Move it aside."
    cp "$backup/state.db" "${database#sqlite:///}"
    ;;
*)
    [ -e "$backup/database.dump" ] || refuse "It is of SQLite. Unset CALIBRANT_DATABASE_URL."
    pg_restore --single-transaction --no-owner --no-privileges --dbname="$database" \
        "$backup/database.dump"
    ;;
esac
tar --extract --file="$backup/home.tar" --directory="$home"
