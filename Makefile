# Every target sets up its own environment in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --editable
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo reproduce test test-slow test-slurm test-page lint bench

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

test-page: .venv/dev
	command -v chromedriver || { $(AS_ROOT) apt-get update && $(AS_ROOT) apt-get install --yes chromium chromium-driver; }
	$(BIN)/pytest --quiet -m browser

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno lint --quiet workflows/page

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
