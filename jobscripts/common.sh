# shellcheck shell=bash
# What the job scripts share. Arguments always pass on as words, and are never evaluated.
set -euo pipefail
# shellcheck source=jobscripts/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"

# The scripts ask for no number of tasks, which would override --nodes with --ntasks-per-node.
TASKS=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * ${SLURM_NTASKS_PER_NODE:-1}))}

# Runs the program on all the job's tasks. The launcher takes this shell's place, so that it gets the
# signal of --signal=B:USR1 and passes it on. Without the B, SLURM signals only what srun started.
launch() {
    local words
    read -ra words <<<"${LAUNCHER//\{ranks\}/$TASKS}"
    exec "${words[@]}" "$PROGRAM" "$@"
}

# Runs a study on 1, 2, 4, ... ranks and on all the job's tasks, into the folder $1. Submitted again, it continues.
scaling_study() {
    local folder=$1 ranks counts=$TASKS
    shift
    for ((ranks = 1; ranks < TASKS; ranks *= 2)); do counts+=,$ranks; done
    exec "$PROGRAM" study "$@" --ranks "$counts" --repeat "${REPEAT:-3}" --launcher "$LAUNCHER" --output "${STUDY:-$folder}"
}
