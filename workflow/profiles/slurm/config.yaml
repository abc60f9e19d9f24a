executor: slurm
jobs: 100
# A shared file system can be slow to show a finished job's output.
latency-wait: 60
# Each rule asks for its own memory and time. The rest is as in the local profile.
scheduler: greedy
rerun-triggers: [mtime]
drop-metadata: true
nolock: true
ignore-incomplete: true
