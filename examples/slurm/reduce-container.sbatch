#!/bin/bash
# One task of the array reduces its share of the files to a part, in the container.
#   IMAGE=gpuhct.sif sbatch reduce-container.sbatch FOLDER FILE... --dim M --vacuum-variance V
#SBATCH --job-name=gpuhct-reduce
#SBATCH --array=1-4
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
set -euo pipefail
part="$1/part-$SLURM_ARRAY_TASK_ID-of-$SLURM_ARRAY_TASK_COUNT.h5"
shift

# A part is whole or absent, so a task that runs again can trust one that it finds.
[[ -e $part ]] || exec apptainer run --bind "$PWD" "${IMAGE:?name the .sif file}" \
    reduce "$@" --share slurm -o "$part"
