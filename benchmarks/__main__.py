import importlib
import os
import sys
import warnings

GROUPS = (
    "bootstrap",
    "estimators",
    "peers",
    "ingest",
    "workflow",
    "memory",
    "scale",
    "stages",
    "second_opinion",
    "survival",
    "forecasts",
)

# Before numpy is imported.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
warnings.simplefilter("ignore")

print("| work | against | drflow | other | ratio | target | met |\n|---|---|---|---|---|---|---|")
for group in sys.argv[1:] or GROUPS:
    for measure in importlib.import_module(f"benchmarks.{group}").measures():
        print(measure, flush=True)
