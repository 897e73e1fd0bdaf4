#!/bin/bash
# Submit the array of reductions, and the merge that waits for it. Prints the merge's job number.
#   [IMAGE=gpuhct.sif] submit.sh FOLDER FILE... --dim M --vacuum-variance V
set -euo pipefail
here=$(dirname "$0")
folder=${1:?usage: submit.sh FOLDER FILE... --dim M --vacuum-variance V}
kind=${IMAGE:+-container}

# Parts are reused, so those of other data or settings must not be in the folder.
asked=$(
    printf '%q ' "${@:2}"
    for word in "${@:2}"; do
        word=${word#--*=}
        { [[ -f $word ]] && printf '%s\n' "$word" || compgen -G "$word" || true; } | sort |
            xargs -r -d '\n' stat -L -c '%n %s %y' --
    done
)
if [[ -e $folder/arguments && $(<"$folder/arguments") != "$asked" ]]; then
    echo "$folder holds a run with other arguments, or its files have changed since. Name another folder." >&2
    exit 1
fi
mkdir -p "$folder"
echo "$asked" >"$folder/arguments"

array=$(sbatch --parsable --output "$folder/reduce-%a.log" "$here/reduce$kind.sbatch" "$@")
sbatch --parsable --output "$folder/merge.log" --dependency="afterok:${array%%;*}" \
    --kill-on-invalid-dep=yes "$here/merge$kind.sbatch" "$folder"
