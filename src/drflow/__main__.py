import sys

from drflow.cli import main

sys.exit(main())
