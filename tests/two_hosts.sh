#!/usr/bin/env bash
# Runs a command on three ranks of two hosts, which are network namespaces joined by a cable of their own.
# Exits with 77 where namespaces cannot be made.
set -euo pipefail

first=spacetime-$$-first second=spacetime-$$-second
ip netns add "$first" 2>/dev/null || exit 77
agent=$(mktemp)
trap 'ip netns delete "$first"; ip netns delete "$second"; rm "$agent"' EXIT
ip netns add "$second"
ip -n "$first" link add cable type veth peer name cable netns "$second" || exit 77
ip -n "$first" address add 192.0.2.1/24 dev cable
ip -n "$second" address add 192.0.2.2/24 dev cable
for host in "$first" "$second"; do
    ip -n "$host" link set lo up
    ip -n "$host" link set cable up
done

# In place of ssh: its first argument is the host, and the rest a line for the shell there.
cat >"$agent" <<AGENT
#!/bin/sh
shift
exec ip netns exec $second unshare --uts sh -c "hostname second; \$*"
AGENT
chmod +x "$agent"
ip netns exec "$first" mpirun --host 192.0.2.1:1,192.0.2.2:2 -n 3 --mca plm_rsh_agent "$agent" --mca btl tcp,self "$@"
