# shellcheck shell=bash
# What the job scripts share. Arguments always pass on as words, and are never evaluated.
set -euo pipefail
# shellcheck source=jobscripts/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"

# Runs the program on all the job's tasks. The launcher takes this shell's place, so that it gets the job's signals.
launch() {
    local words
    read -ra words <<<"${LAUNCHER//\{ranks\}/$SLURM_NTASKS}"
    exec "${words[@]}" "$PROGRAM" "$@"
}

# Runs a study on 1, 2, 4, ... ranks and on all the job's tasks, into the folder $1. Submitted again, it continues.
scaling_study() {
    local folder=$1 ranks counts=$SLURM_NTASKS
    shift
    for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=,$ranks; done
    exec "$PROGRAM" study "$@" --ranks "$counts" --repeat "${REPEAT:-3}" --launcher "$LAUNCHER" --output "${STUDY:-$folder}"
}
