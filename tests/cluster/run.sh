#!/usr/bin/env bash
# Start a one-node Slurm, run a small workflow through the profile, and compare it with a local run.
# Usage: run.sh PYTHON. Needs root on Debian or Ubuntu.
#
# The daemons live in their own network, mount and process namespaces: they can reach only loopback,
# leave /etc and /run as they were, and cannot outlive this script.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
root=$(dirname "$(dirname "$here")")
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")

if [[ -z ${PTAMAP_CLUSTER_SCRATCH:-} ]]; then
    [[ $(id -u) == 0 ]] || { echo "The cluster test starts Slurm's daemons, so it needs root." >&2; exit 1; }
    if ! command -v slurmctld >/dev/null || ! command -v munged >/dev/null || ! command -v ip >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends slurm-wlm munge iproute2 >/dev/null
    fi
    PTAMAP_CLUSTER_SCRATCH=$(mktemp -d)
    export PTAMAP_CLUSTER_SCRATCH
    trap 'rm -rf "$PTAMAP_CLUSTER_SCRATCH"' EXIT
    timeout 900 unshare --net --uts --mount --pid --fork --mount-proc --kill-child bash "$here/run.sh" "$python"
    exit
fi

scratch=$PTAMAP_CLUSTER_SCRATCH
# Snakemake's executors cannot submit from a path with a space, which a checkout may have.
ln -s "$root" "$scratch/checkout"
python=${python/#"$root"/$scratch/checkout}
root=$scratch/checkout
hostname localhost
ip link set lo up
# The resolver ignores IPv4 unless some address other than 127.0.0.1 exists.
ip addr add 127.0.0.2/8 dev lo
mkdir -p "$scratch"/{etc,state,spool,local,cluster} /etc/slurm
mount --bind "$scratch/etc" /etc/slurm
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$scratch/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SlurmdParameters=config_overrides
MinJobAge=3600
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
AccountingStorageType=accounting_storage/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

daemons=()
stop() {
    local status=$?
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    [[ $status == 0 ]] || find "$scratch" -name '*.log' -not -path '*/results/*' -exec tail -n 30 {} + >&2
}
trap stop EXIT
await() {
    for _ in {1..120}; do "$@" && return; sleep 0.5; done
    echo "Gave up waiting for: $*" >&2
    return 1
}
idle() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }

(umask 077 && head -c 128 /dev/urandom >"$scratch/munge.key")
munged --foreground --force --key-file="$scratch/munge.key" --socket="$scratch/munge.socket" \
    --pid-file="$scratch/munge.pid" --seed-file="$scratch/munge.seed" >"$scratch/munged.log" 2>&1 &
daemons+=($!)
await test -S "$scratch/munge.socket"
slurmctld -D >"$scratch/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D >"$scratch/slurmd.log" 2>&1 &
daemons+=($!)
await idle

run() {
    cp "$here/config.yaml" "$scratch/$1"
    (cd "$scratch/$1" && "$python" -m snakemake --snakefile "$root/Snakefile" "${@:2}" >run.log 2>&1)
}
run local --cores 2
run cluster --profile "$root/workflow/profiles/slurm"
"$python" "$here/compare.py" "$scratch/local" "$scratch/cluster"
