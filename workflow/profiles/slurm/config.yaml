executor: slurm
jobs: 100
# A shared file system can be slow to show a finished job's output.
latency-wait: 60
# Each rule asks for its own memory and time, and for twice as much on each new attempt.
retries: 2
# The rest is as in the local profile.
scheduler: greedy
rerun-triggers: [mtime]
nolock: true
ignore-incomplete: true
