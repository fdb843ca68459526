#!/bin/bash
# A worker inside a Slurm allocation. Its models run there too, and end with it.
#
#     sbatch --chdir ~/calibrant worker.sbatch [options of `calibrant worker`]
#
#SBATCH --job-name=worker-for-calibrant
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@60
set -eu

set -a
# shellcheck source=/dev/null
. ./settings.env
set +a

# Where Slurm tracks a job by descent and not by control group, it would leave the models running.
# The script around each one ends it on SIGTERM, and records no failure.
end_models() {
    local environ
    for environ in /proc/[0-9]*/environ; do
        if grep -qszx "WORKER_ALLOCATION=$SLURM_JOB_ID" "$environ" &&
            grep -qszx 'CALIBRANT_ATTEMPT=.*-wrapper' "$environ"; then
            kill -TERM "${environ//[^0-9]/}" 2>/dev/null || true
        fi
    done
}

WORKER_ALLOCATION=$SLURM_JOB_ID venv/bin/calibrant worker "$@" &
worker=$!

# The worker goes first, or it would start the models again.
trap 'kill -TERM $worker 2>/dev/null || true; wait $worker || true; exit 0' TERM
trap end_models EXIT
wait $worker
