# Gives a warm run its folder: a copy of its parent's, with its own inputs put in.
# Each job's own script sets the variables, and defines relink.

give_up() {
    echo "$1" >"$folder/no-copy"
    exit 1
}

# The mark changes as soon as another job begins in the parent's folder.
parent_is_there() {
    [ -d "$parent" ] && { [ ! -e "$mark" ] || [ "$(cat "$mark")" = "$iteration" ]; }
}

remove_drafts() {
    for each in "$drafts"-*; do
        [ ! -e "$each" ] || { chmod -R u+w "$each"; rm -rf "$each"; }
    done
}

# The run's folder appears only when it is whole, so a kill leaves nothing but a draft.
if [ ! -d "$run" ]; then
    parent_is_there || give_up gone
    remove_drafts
    # GNU's and macOS's words for sharing blocks where the file system can.
    for sharing in --reflink=auto -c ''; do
        ! cp $sharing "$0" "$folder/probe" 2>/dev/null || break
    done
    draft=$drafts-$name
    cp -pRP $sharing "$parent" "$draft"
    copied=$?
    parent_is_there || { remove_drafts; give_up gone; }
    [ $copied = 0 ] || { remove_drafts; give_up failed; }
    find "$draft" -type f -exec sync {} + 2>/dev/null
    mv "$draft" "$run" || give_up failed
fi

put_in() {
    [ -d "$folder/$1" ] || return 0
    cd "$folder/$1" && find . -type f | while IFS= read -r file; do
        [ "$1" = templates ] || [ ! -e "$run/$file" ] || [ "$file" -nt "$run/$file" ] || continue
        mkdir -p "$run/${file%/*}" && rm -f "$run/$file" && cp -p "$file" "$run/$file" || exit
    done
}

# An input that is older than the parent's copy may have become the model's own state since.
put_in copies && put_in templates && cd "$run" && relink || give_up failed
