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
    local id
    grep -lszx "WORKER_ALLOCATION=$SLURM_JOB_ID" /proc/[0-9]*/environ |
        xargs -r grep -lszx 'CALIBRANT_ATTEMPT=.*-wrapper' |
        cut -d/ -f3 | while read -r id; do kill -TERM "$id" || true; done
}

# The worker goes first, or it would start the models again. It gets three seconds, since Slurm
# will soon kill this script, and its tasks are safe to cut short.
end_worker() {
    kill -TERM "$worker" 2>/dev/null || return 0
    timeout 3 tail --pid="$worker" --sleep-interval=0.1 -f /dev/null || kill -KILL "$worker" || true
}

WORKER_ALLOCATION=$SLURM_JOB_ID venv/bin/calibrant worker "$@" &
worker=$!
trap 'end_worker; exit 0' TERM
trap end_models EXIT
wait $worker
