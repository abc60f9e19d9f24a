scheduler: greedy
# A key already covers the settings, the code and the inputs.
rerun-triggers: [mtime]
# Outputs are written atomically and drflow holds its own lock, which dies with the run. So a killed run needs no
# cleaning up.
nolock: true
ignore-incomplete: true
