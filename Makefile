# Every target sets up its own environment in .venv.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile
INSTALL := $(PIP) --editable
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
export OPENBLAS_NUM_THREADS := 1
# The install compiles no module, to save time: Python keeps the bytecode of those it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo reproduce test test-slow test-combinations test-kills test-network test-slurm test-page test-floors lint bench figures tutorial support docs

demo: $(VENV)/core
	$(BIN)/escape run optimal-annulus -o demo/optimal-annulus.zarr
	$(BIN)/escape plot demo/optimal-annulus.zarr -o demo/figures

reproduce: $(VENV)/fem
	$(BIN)/escape reproduce -o demo/paper

test: $(VENV)/dev
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal

test-slow: $(VENV)/dev
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m slow

test-combinations: $(VENV)/dev
	printf '0 3000\n3000 6000\n' | xargs -L 1 -P 2 $(BIN)/python tests/combinations.py

test-slurm: $(VENV)/dev
	sh tests/with-slurm.sh $(BIN)/pytest --quiet -m slurm

test-kills: $(VENV)/dev
	printf '0 150\n1 150\n' | xargs -L 1 -P 2 $(BIN)/python tests/kills.py

test-network: $(VENV)/dev
	command -v ip || { $(AS_ROOT) apt-get update && $(AS_ROOT) apt-get install --yes iproute2; }
	$(AS_ROOT) unshare --net sh -c 'ip link set lo up && exec $(BIN)/pytest --quiet -m network'

# Debian has no geckodriver. It comes from conda-forge, or else Selenium fetches it.
test-page: GECKO := $(VENV)/gecko/bin
test-page: $(VENV)/dev
	command -v chromedriver || { $(AS_ROOT) apt-get update && $(AS_ROOT) apt-get install --yes chromium chromium-driver; }
	command -v firefox-esr || command -v firefox || { $(AS_ROOT) apt-get update && $(AS_ROOT) apt-get install --yes firefox-esr; }
	command -v geckodriver || test -e $(GECKO)/geckodriver || ! command -v micromamba || micromamba create --yes --quiet --prefix $(abspath $(GECKO)/..) --channel conda-forge geckodriver
	PATH="$$PATH:$(abspath $(GECKO))" $(BIN)/pytest --quiet -m browser

# The oldest versions that pyproject.toml allows, in an environment of their own.
test-floors:
	mkdir -p $(VENV)
	$(PYTHON) tests/floors.py > $(VENV)/floors.txt
	PIP_CONSTRAINT=$(abspath $(VENV)/floors.txt) $(MAKE) test VENV=$(VENV)/floors

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno lint --quiet workflows/page

figures: $(VENV)/shapes
	$(BIN)/python -m workflows.plots.definitions docs
	$(BIN)/python docs/recipe_figures.py demo docs
	$(BIN)/python docs/front_figure.py docs
	$(BIN)/python docs/off_centre_figure.py demo/off-centre-core.zarr docs
	$(BIN)/python docs/leaky_wall_figure.py docs
	$(BIN)/python docs/soft_core_figure.py docs
	$(BIN)/python docs/equal_sphere_figure.py docs

tutorial: $(VENV)/docs
	$(BIN)/python docs/run_tutorial.py docs/tutorial.ipynb

support: $(VENV)/shapes
	$(BIN)/python docs/support_table.py

docs: $(VENV)/dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

bench: $(VENV)/bench
	$(BIN)/python benchmarks/run.py --update docs/performance.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/fem $(VENV)/shapes $(VENV)/docs $(VENV)/dev $(VENV)/bench: $(VENV)/%: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@

# s3fs pins botocore, and moto needs the boto3 of the same version: pip would search minutes for it.
$(VENV)/dev: | $(VENV)/boto3
$(VENV)/boto3: | $(BIN)/python
	$(PIP) s3fs
	$(PIP) "boto3==$$($(BIN)/python -c 'import botocore; print(botocore.__version__)')"
	@touch $@
