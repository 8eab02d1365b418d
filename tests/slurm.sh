#!/usr/bin/env bash
# Starts a one-node SLURM in private namespaces, and submits every job script to it from the working directory,
# which holds problem.toml. Exits with 77 where SLURM cannot run. Usage: slurm.sh PROGRAM
set -euo pipefail
PATH=$PATH:/usr/sbin

if [[ ${INSIDE:-} != 1 ]]; then
    for tool in slurmctld slurmd sbatch munged mungekey ip unshare; do
        command -v "$tool" >/dev/null || { echo "$tool is not installed" && exit 77; }
    done
    if ((EUID != 0)) || ! unshare --net --uts true 2>/dev/null; then
        echo "only root can make the namespaces that keep SLURM's daemons private" && exit 77
    fi
    INSIDE=1 exec unshare --net --uts "$0" "$@"
fi

ip link set lo up
ip addr add 127.0.0.2/8 dev lo
hostname localhost
state=$(mktemp -d) daemons=()
trap 'kill "${daemons[@]}"; wait; rm -rf "$state"' EXIT
chmod 755 "$state"
mkdir "$state/controller" "$state/spool"
export SLURM_CONF=$state/slurm.conf PROGRAM=$1 REPEAT=1
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.sock
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16
PartitionName=debug Nodes=ALL Default=YES State=UP
END

# Waits up to half a minute for a command to succeed.
eventually() {
    for _ in {1..150}; do
        "$@" && return
        sleep 0.2
    done
    echo "gave up waiting for: $*" && cat "$state"/*.log slurm-*.out && exit 1
}
node_is_idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }

mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --socket "$state/munge.sock" --key-file "$state/munge.key" \
    --pid-file "$state/munged.pid" --seed-file "$state/munged.seed" &>"$state/munged.log" &
daemons+=($!)
eventually test -S "$state/munge.sock"
slurmctld -D &>"$state/slurmctld.log" &
daemons+=($!)
slurmd -D -N localhost &>"$state/slurmd.log" &
daemons+=($!)
eventually node_is_idle

scripts=$(dirname "$0")/../jobscripts
"$scripts/submit" -n 3 "$scripts/run.sbatch" problem.toml --set time.steps=101
"$scripts/submit" -n 3 "$scripts/strong.sbatch" problem.toml
"$scripts/submit" -n 2 "$scripts/weak.sbatch" problem.toml
# shellcheck disable=SC2016  # The second value must arrive as it stands.
"$scripts/submit" -n 2 --array=0-1 "$scripts/sweep.sbatch" problem.toml title plain '$(touch injected); a "b"'
LAUNCHER='srun --mpi=none -n {ranks}' "$scripts/submit" -n 2 --output=copies.out "$scripts/run.sbatch" problem.toml --output copies.h5
LAUNCHER='srun --mpi=none -n {ranks}' "$scripts/submit" -n 1 "$scripts/run.sbatch" problem.toml --output alone.h5
eventually queue_is_empty
cat slurm-*.out
