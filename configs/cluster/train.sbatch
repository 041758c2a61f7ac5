#!/bin/bash
# Usage, with priorsep on the PATH:
#   sbatch configs/cluster/train.sbatch RECIPE RUN_FOLDER [more flags for fit]
# Options given to sbatch, such as --nodes=2, override those below.
#SBATCH --job-name=priorsep
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=8
#SBATCH --time=24:00:00
#SBATCH --signal=SIGUSR1@90
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

recipe=${1:?give a recipe, such as flow/paper}
run=${2:?give a run folder that every node can reach}
shift 2

# In SLURM 22.05 to 23.02, srun does not inherit --cpus-per-task.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# If one process is refused or fails, end the others, which would wait for it for half an hour.
export SLURM_KILL_BAD_EXIT=1

# srun starts one process for each GPU, and passes the signal on to them.
srun priorsep fit --config "$recipe" --config cluster/multi-node --config cluster/requeue \
    --trainer.num_nodes "$SLURM_JOB_NUM_NODES" --trainer.devices "$SLURM_NTASKS_PER_NODE" \
    --trainer.default_root_dir "$run" "$@"
