PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := -m pytest --quiet --numprocesses=auto --maxprocesses=4 --dist=worksteal
OLDEST := .venv/oldest

# Every stage is a new process, and would otherwise compile the library again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: study test test-long test-oldest test-cluster lint papers benchmark extracts

study: .venv/.has-run
	$(BIN)/drflow run config/config.yaml

test: .venv/.has-test
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not long"

test-long: .venv/.has-test
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m long

test-oldest: $(OLDEST)/.has-test
	OMP_NUM_THREADS=1 $(OLDEST)/bin/python $(PYTEST)

test-cluster: .venv/.has-slurm
	scripts/test_cluster.sh $(BIN)

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

papers: .venv/.has-run
	for study in config/papers/*.yaml; do $(BIN)/drflow run $$study || exit 1; done

benchmark: .venv/.has-benchmark
	$(BIN)/python -m benchmarks

extracts: .venv/.has-extracts
	$(BIN)/python scripts/make_extracts.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@ .venv/.has-run

# The lowest versions that pyproject.toml allows. Some have no wheels for a Python later than 3.11.
$(OLDEST)/.has-test: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet uv
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct --editable ".[test,slurm]"
	touch $@
