# Every target sets up its own environment in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --editable
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo reproduce test test-slow test-slurm lint bench

demo: .venv/core
	$(BIN)/escape run optimal-annulus -o demo/optimal-annulus.zarr
	$(BIN)/escape plot demo/optimal-annulus.zarr -o demo/figures

reproduce: .venv/fem
	$(BIN)/escape reproduce -o demo/paper

test: .venv/dev
	$(BIN)/pytest --quiet --numprocesses 2

test-slow: .venv/dev
	$(BIN)/pytest --quiet --numprocesses 2 -m slow

test-slurm: .venv/dev
	sh tests/with-slurm.sh $(BIN)/pytest --quiet -m slurm

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench
	$(BIN)/python benchmarks/run.py --update docs/performance.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/fem .venv/dev .venv/bench: .venv/%: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@
