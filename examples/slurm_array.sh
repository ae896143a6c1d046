#!/bin/sh
# Workers as a Slurm job array. From the root of a clone, with the server's token in WOATUNE_TOKEN:
#
#     sbatch examples/slurm_array.sh http://SERVER:8000
#
# Add --gpus-per-task=1 for a GPU a worker. To add workers later, submit it again.
#SBATCH --job-name=woatune
#SBATCH --array=1-4
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --output=woatune-%A-%a.log
set -eu
export OMP_NUM_THREADS="$SLURM_CPUS_PER_TASK"

# With exec, the worker gets Slurm's signal at a cancel, a preemption or the time limit, and hands
# its trial back.
exec woatune run --server "$1" --study spirals \
    --space examples/train_network.yaml --minimize val_loss --trials "${TRIALS:-100}" --prune \
    -- python examples/train_network.py
