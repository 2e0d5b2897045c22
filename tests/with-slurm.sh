#!/bin/sh
# Run a command beside a one-node SLURM, in a network namespace that has only loopback.
# Needs root, and Debian or Ubuntu if SLURM is not installed yet.
set -eu

if [ "${1:-}" != --inside ]; then
    if ! { command -v slurmctld && command -v munged && command -v ip; } >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq slurm-wlm munge iproute2
    fi
    exec unshare --net sh "$0" --inside "$@"
fi
shift

ip link set lo up
ip addr add 127.0.0.2/8 dev lo # without a second address, name look-up fails

home=$(mktemp -d)
chmod 755 "$home"
daemons=
# shellcheck disable=SC2086
trap 'kill $daemons 2>/dev/null; wait; rm -rf "$home"' EXIT
node=$(hostname -s)
export SLURM_CONF="$home/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=test Nodes=ALL Default=YES State=UP
CONF

wait_until() {
    for _ in $(seq 120); do
        if "$@"; then return; fi
        sleep 0.5
    done
    tail -n 20 "$home"/*.log >&2
    exit 1
}
node_is_idle() { [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; }

(umask 077 && head -c 1024 /dev/urandom >"$home/munge.key")
munged --foreground --force --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munge.pid" --seed-file="$home/munge.seed" >"$home/munged.log" 2>&1 &
daemons=$!
wait_until test -S "$home/munge.socket"
for daemon in slurmctld slurmd; do
    $daemon -D >"$home/$daemon.log" 2>&1 &
    daemons="$! $daemons"
done
wait_until node_is_idle

"$@"
