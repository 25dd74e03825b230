# CORES limits the cores, ARGS goes to Snakemake: make CORES=4 ARGS=paper
# SKIP_TEMPO2=1 neither installs Tempo2 nor uses it.
PYTHON ?= python3
CORES ?= all
ARGS ?=
BIN := .venv/bin
PACKAGES := .venv/.ready
ifdef SKIP_TEMPO2
export PTAMAP_HAS_TEMPO2 := 0
READY := $(PACKAGES)
else
READY := .venv/.tempo2
endif
RUN := $(BIN)/ptamap run --cores $(CORES)
# Peers for tests and benchmarks. The parts we compare with need none of their heavy dependencies.
PEERS := enterprise-pulsar==3.5.0 ceffyl==1.41.2 hasasia==1.2.3

.PHONY: run install test test-long lint test-cluster bench report docs-figures lock

run: $(READY)
	$(RUN) $(ARGS)

install: $(READY)

$(PACKAGES): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ptamap needs Python 3.11 or newer: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r requirements.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable . $(PEERS)
	touch $@

# Where Tempo2 cannot be had, this says why, and the next `make` tries again.
.venv/.tempo2: $(PACKAGES)
	@$(BIN)/ptamap install-tempo2 && touch $@ || true

test: $(READY)
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "not long"

test-long: $(READY)
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m long

lint: $(PACKAGES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

test-cluster: $(READY)
	bash tests/cluster/run.sh $(BIN)/python

bench: $(READY)
	PYTHONPATH="$(CURDIR)" $(BIN)/python benchmarks/run.py $(ARGS)

report: run
	$(RUN) $(ARGS) --report report.html

docs-figures: $(READY)
	$(BIN)/python docs/refresh_figures.py

lock: $(PACKAGES)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate pyproject.toml -o requirements.lock
