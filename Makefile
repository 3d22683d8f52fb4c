# Written for GNU make 3.81, which macOS ships.
.DELETE_ON_ERROR:
.PHONY: help setup figures schedule lab bench test lint unit notebooks quick clean

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed
export PATH := $(CURDIR)/$(BIN):$(PATH)

# An option from make's command line, quoted for the shell. The environment is not asked, since it
# may hold a PROFILE or a DAY of its own.
given = $(if $(filter command line,$(origin $(1))),$(value $(1)))
option = --$(2)='$(subst ','\'',$(call given,$(1)))'

help:
	@echo 'make figures    run every notebook; reuse stored runs and compute the rest'
	@echo '    FRESH=1                        recompute every run'
	@echo '    PROFILE=quick                  a small version from nothing, in output/quick'
	@echo '    ONLY=paper  or  ONLY="3 7"     the six figures, or notebooks by number'
	@echo '    PARAMS="seed=1 depths=[1,5]"   other parameters, in a folder under output/'
	@echo '    SCHEDULER=tcp://host:8786      compute on a Dask cluster'
	@echo 'make schedule   plan a fleet; with no options, the example one'
	@echo '    VEHICLES= TRIPS= PRICES=       three tables'
	@echo '    DAY= HOURS= STEP= POWER= LEVELS= BIDIRECTIONAL= GRID= UNSERVED= TIME_LIMIT= OUT='
	@echo '    TIMEZONE= COLUMN= UNIT= CONSUMPTION= DISTANCE_UNIT= DAYFIRST= DECIMAL= ENCODING='
	@echo 'make lab        open the notebooks in JupyterLab'
	@echo 'make test       lint, unit, notebooks and quick, each also a target'
	@echo 'make bench      time evq beside its peers; ONLY= picks parts'
	@echo 'make setup      only create .venv, as every target above does when needed'
	@echo 'make clean      delete caches; never results'

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"evq needs Python 3.11 or newer: run make with PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.lock
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -e .
	touch $@

.venv/peers: $(READY) benchmarks/requirements.lock
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r benchmarks/requirements.lock
	touch $@

figures: $(READY)
	@$(BIN)/python scripts/figures.py $(call option,PROFILE,profile) $(call option,FRESH,fresh) \
		$(call option,ONLY,only) $(call option,PARAMS,params) $(call option,SCHEDULER,scheduler)

# Every option on the command line goes to the script, which refuses those it does not know.
schedule: $(READY)
	@$(BIN)/python scripts/schedule.py $(foreach name,$(filter-out PYTHON,$(.VARIABLES)), \
		$(if $(filter command line,$(origin $(name))),$(call option,$(name),$(name))))

lab: $(READY)
	$(BIN)/python -m jupyterlab --notebook-dir=. notebooks/00_tour.ipynb

bench: .venv/peers
	@$(BIN)/python benchmarks/run.py $(call option,ONLY,only)

test: lint unit notebooks quick

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m mypy

unit: $(READY)
	$(BIN)/python -m pytest -q

notebooks: $(READY)
	$(BIN)/python -m pytest -q --nbval --nbval-current-env \
		--nbval-sanitize-with tests/nbval.cfg notebooks

quick: $(READY)
	$(BIN)/python scripts/figures.py --profile=quick

clean:
	rm -rf build dist .hypothesis .mypy_cache .ruff_cache notebooks/.ipynb_checkpoints
	find evq scripts benchmarks tests -name __pycache__ -prune -exec rm -rf {} +
