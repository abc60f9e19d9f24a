#!/usr/bin/env bash
# Starts a one-machine Slurm on loopback, runs a sharded study on it and locally, and compares the numbers.
# One shard takes more memory than it first asks for, so that Slurm kills it and it is tried again.
# Needs root, and Debian's slurm-wlm and munge. Usage: scripts/test_cluster.sh BIN, with drflow in the folder BIN.
set -euo pipefail

bin=$(cd "$1" && pwd)
checkout=$(cd "$(dirname "$0")/.." && pwd)
for program in munged mungekey slurmctld slurmd srun ss; do
    command -v $program > /dev/null || { echo "No $program: apt-get install slurm-wlm munge iproute2" >&2; exit 1; }
done
[ "$(id -u)" = 0 ] || { echo "Slurm's daemons need root." >&2; exit 1; }

# Slurm binds to the address of the host's name.
getent ahostsv4 "$(hostname)" | grep -q '^127\.' || { echo "This host's name is not a loopback address." >&2; exit 1; }

scratch=$(mktemp -d)
chmod 755 "$scratch"
daemons=()
stop() {
    [ ${#daemons[@]} -lt 3 ] || scancel --user=root || true
    [ ${#daemons[@]} = 0 ] || kill "${daemons[@]}" || true
    wait
    rm -rf "$scratch"
}
trap stop EXIT
cd "$scratch"
mkdir state spool wrappers greedy cluster local

export SLURM_CONF=$scratch/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=drflow
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$scratch/munge.socket
SlurmUser=root
MinJobAge=3600
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SlurmdLogFile=$scratch/steps.log
ProctrackType=proctrack/linuxproc
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=task=1
JobAcctGatherParams=OverMemoryKill
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=test Nodes=ALL Default=YES State=UP
CONF
# Snakemake's job-step plugin clears SLURM_CONF before it calls srun.
printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v srun)" > wrappers/srun
chmod +x wrappers/srun
export PATH=$scratch/wrappers:$bin:$PATH

await() {
    for _ in $(seq 60); do
        eval "$1" && return
        sleep 0.5
    done
    tail ./*.log >&2
    echo "Gave up waiting for: $1" >&2
    exit 1
}
mungekey --create --keyfile="$scratch/munge.key"
munged --foreground --key-file="$scratch/munge.key" --socket="$scratch/munge.socket" \
    --pid-file="$scratch/munged.pid" --seed-file="$scratch/munge.seed" > munged.log 2>&1 &
daemons+=($!)
await '[ -S munge.socket ]'
slurmctld -D > slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D -N localhost > slurmd.log 2>&1 &
daemons+=($!)
await '[ "$(sinfo --noheader --format=%t 2> /dev/null)" = idle ]'
if ss -Hltn '( sport = :16817 or sport = :16818 )' | awk '{print $4}' | grep -v '^127\.'; then
    echo "Slurm listens beyond loopback on this machine, so the test stops." >&2
    exit 1
fi

# A small shard first asks for about 1,000 MB.
cat > greedy/sitecustomize.py <<'PYTHON'
import sys
import time

if "bootstrap" in sys.orig_argv and sys.orig_argv[-1].endswith("-0-200"):
    ballast = b"x" * 1_250_000_000
    time.sleep(5)
PYTHON

study=$checkout/config/examples/nhefs.yaml
# This cluster keeps no accounts, so Snakemake must ask squeue.
(cd cluster && PYTHONPATH=$scratch/greedy${PYTHONPATH:+:$PYTHONPATH} \
    drflow run "$study" --executor slurm --shard-size 200 -- --slurm-status-command squeue \
    --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2)
scontrol --oneliner show jobs > jobs.txt
grep -rh "exceeded memory limit" steps.log cluster/.snakemake/slurm_logs ||
    { tail -n 30 steps.log cluster/.snakemake/slurm_logs/*/*/*.log; echo "Slurm killed no job for memory."; exit 1; } >&2
(cd local && drflow run "$study" > /dev/null 2>&1)

python - <<'PYTHON'
import re
from pathlib import Path

import pandas as pd

jobs = Path("jobs.txt").read_text().splitlines()
for job in jobs:
    print(*re.findall(r"\b(?:JobState|TimeLimit|MinMemoryNode|NumCPUs|Comment)=\S+", job))
assert len(jobs) == 4, "Just the three shards should have gone to the cluster, one of them twice."
killed, repeated = (job for job in jobs if "-0-200" in job)
assert [job for job in jobs if "JobState=COMPLETED" not in job] == [killed]
first, second = (int(re.search(r"MinMemoryNode=(\d+)M", job)[1]) for job in (killed, repeated))
assert second == 2 * first
tables = [pd.read_parquet(f"{where}/reports/nhefs/estimates.parquet") for where in ("cluster", "local")]
pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=0)
print("The cluster's numbers equal the local ones.")
PYTHON
