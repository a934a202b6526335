#!/bin/bash
# Runs one s3nd command as a Slurm job array, with a shard in each task:
#   sbatch --job-name copy shards.sbatch sync --source-profile old --profile new --shard-plan plan.json s3://survey s3://survey
#   s3nd summary copy-*.json
#SBATCH --array=0-15
#SBATCH --cpus-per-task=2
#SBATCH --mem=1G
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%a.json
#SBATCH --error=%x-%a.err

s3nd "$1" --shard auto --json --quiet --detailed-exit-status "${@:2}"
status=$?

# A mistake in the command (2) or a difference (4) would be the same next time.
if [[ $status != [024] ]] && ((${SLURM_RESTART_COUNT:-0} < 3)); then
  scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit $status
