import sys

# `python -m` puts the current folder first, where an analyst's own `statistics.py` would hide Python's.
if not sys.flags.safe_path:
    del sys.path[0]

from drflow.cli import main

sys.exit(main())
