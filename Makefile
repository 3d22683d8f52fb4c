# Written for GNU make 3.81, which macOS ships.
.DELETE_ON_ERROR:
.PHONY: help setup figures verify schedule lab docs bench test all-parts lint unit unit-core unit-gates \
	unit-rest notebooks quick slow clean

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed
export PATH := $(CURDIR)/$(BIN):$(PATH)

# Every variable on make's command line, as --NAME='value'. evq refuses those that it does not
# know. The environment is not asked, since it may hold a PROFILE or a DAY of its own.
quoted = --$(1)='$(subst ','\'',$(value $(1)))'
OPTIONS = $(foreach name,$(filter-out PYTHON BIN,$(.VARIABLES)), \
	$(if $(filter command line,$(origin $(name))),$(call quoted,$(name))))
CORE_TESTS := tests/problem tests/quantum tests/solver tests/depot
GATE_TESTS := tests/hardware tests/programs tests/race tests/mps
# The parts of `make test`, the longest first.
PARTS := unit-rest notebooks unit-core unit-gates lint
# One more than the cores, since a part often waits for a kernel or a worker.
AT_ONCE = $(shell echo $$(($$(getconf _NPROCESSORS_ONLN) + 1)))
LOGS := build/test
AGAIN := --no-print-directory -o $(READY)
# make -n runs any line that names $(MAKE) itself, and a part's line must not run then.
ONE_PART = MAKEFLAGS= $(MAKE) $(AGAIN) BIN='$(BIN)'

help:
	@echo 'make figures    run every notebook; reuse stored runs and compute the rest'
	@echo '    FRESH=1                        recompute every run'
	@echo '    PROFILE=quick                  a small version from nothing, in output/quick'
	@echo '    ONLY=paper  or  ONLY="3 7"     the six figures, or notebooks by number'
	@echo '    PARAMS="seed=1 depths=[1,5]"   other parameters, in a folder under output/'
	@echo '    ONLY=3 PARAMS="alpha=20 penalty=rounded_each"   figure 3 with another penalty'
	@echo '    SCHEDULER=tcp://host:8786      compute on a Dask cluster'
	@echo '    OUTPUT=folder                  write everything there'
	@echo '    ADOPT=1                        publish edited notebooks; else they run into output/'
	@echo 'make verify     recompute a random sample of every table of runs, for three minutes'
	@echo '    ONLY=ramp  SEED=1  SECONDS=600  one table, another sample, more time'
	@echo '    DATA=output                    the folder that your own race or sweep wrote'
	@echo 'make schedule   plan a fleet; with no options, the example one'
	@echo '    VEHICLES= TRIPS= PRICES=       three tables'
	@echo '    DAY= TIMEZONE= POWER= OUT= ...  each flag of evq schedule --help; see docs/fleet.md'
	@echo 'make lab        open the notebooks in JupyterLab'
	@echo 'make docs       build the site in build/site, without running the notebooks'
	@echo 'make test       lint, unit and notebooks, each also a target'
	@echo 'make quick      every notebook from nothing, with small parameters'
	@echo 'make slow       the slow tests, which make test leaves out'
	@echo 'make bench      time evq beside its peers; ONLY= picks parts'
	@echo 'make setup      only create .venv, as every target above does when needed'
	@echo 'make clean      delete caches; never results'

setup: $(READY)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) scripts/make.py setup

.venv/peers: $(READY) benchmarks/requirements.lock
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps \
		-r benchmarks/requirements.lock
	touch $@

figures: $(READY)
	@$(BIN)/python -m evq figures $(OPTIONS)

verify: $(READY)
	@$(BIN)/python -m evq verify $(OPTIONS)

schedule: $(READY)
	@$(BIN)/python -m evq schedule $(OPTIONS)

lab: $(READY)
	$(BIN)/python -m jupyterlab --notebook-dir=. notebooks/00_tour.ipynb

docs: $(READY)
	rm -rf build/site build/doctrees build/jupyter_execute
	$(BIN)/python -m sphinx --quiet --fail-on-warning \
		--doctree-dir build/doctrees --conf-dir docs . build/site
	@echo 'The site is at build/site/index.html'

bench: .venv/peers
	@$(BIN)/python benchmarks/run.py $(OPTIONS)

# On failure, $(error) is the one way to have the last line and a status other than 0.
failed = $(strip $(shell for part in $(PARTS); do test ! -f $(LOGS)/$$part.failed || echo $$part; done))
test: all-parts
	@echo 'make test: passed ($(PARTS))' $(if $(failed),$(error make test: FAILED ($(failed))))

# Idle BLAS threads would spin, and without stored bytecode each of the many processes would
# compile the sources again.
all-parts: $(READY)
	@rm -rf $(LOGS) && mkdir -p $(LOGS)
	@echo 'Running $(PARTS); each prints its output when it has finished.'
	@OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(MAKE) $(AGAIN) -j$(AT_ONCE) $(PARTS:%=part-%)

# Make 3.81 cannot keep a job's output together, so each waits for its turn to print its log.
part-%:
	@began=$$(date +%s); result=passed; \
	if ! $(ONE_PART) $* > $(LOGS)/$*.log 2>&1; then \
		result=FAILED; touch $(LOGS)/$*.failed || exit 1; \
	fi; \
	until mkdir $(LOGS)/printing 2> /dev/null; do test -d $(LOGS) || exit 1; sleep 1; done; \
	echo "==== $*: $$result in $$(($$(date +%s) - began)) s"; \
	cat $(LOGS)/$*.log; \
	rmdir $(LOGS)/printing

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m mypy

unit: $(READY)
	$(BIN)/python -m pytest -q

unit-core: $(READY)
	$(BIN)/python -m pytest -q $(CORE_TESTS)

unit-gates: $(READY)
	$(BIN)/python -m pytest -q $(GATE_TESTS)

unit-rest: $(READY)
	$(BIN)/python -m pytest -q $(addprefix --ignore=,$(CORE_TESTS) $(GATE_TESTS))

slow: $(READY)
	$(BIN)/python -m pytest -q -m slow

notebooks: $(READY)
	$(BIN)/python -m pytest -q --assert=plain --nbval --nbval-current-env \
		--nbval-sanitize-with tests/nbval.cfg notebooks

quick: $(READY)
	$(BIN)/python -m evq figures --profile quick

clean:
	rm -rf build dist .hypothesis .mypy_cache .ruff_cache notebooks/.ipynb_checkpoints
	find evq evqlab scripts benchmarks tests -name __pycache__ -prune -exec rm -rf {} +
