#!/bin/bash
# Merge the parts in a folder into its result.h5, in the container.
#   IMAGE=gpuhct.sif sbatch --dependency=afterok:ARRAY merge-container.sbatch FOLDER
#SBATCH --job-name=gpuhct-merge
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=2
#SBATCH --mem=16G
#SBATCH --time=01:00:00
#SBATCH --requeue
set -euo pipefail

# With exec, Slurm's SIGTERM reaches gpuhct, which saves a checkpoint.
exec apptainer run --nv --bind "$PWD" "${IMAGE:?name the .sif file}" \
    reconstruct "$1"/part-*.h5 -o "$1/result.h5"
