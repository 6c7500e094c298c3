working = $(shell $(1) -c '' 2>/dev/null && echo $(1))

PYTHON ?= python3
# The lower bounds have no wheels for the newest Pythons. Without this one, their tests skip.
OLDEST_PYTHON ?= $(call working,python3.11)
BIN := .venv/bin
INSTALLED := .venv/installed
TOOLS := .venv/tools
OLDEST := .venv/oldest/installed
HFTBACKTEST := .venv/hftbacktest/installed

.PHONY: demo kernels others test long quick lint kafka bench faults soak

demo: $(INSTALLED)
	$(BIN)/qreactive demo

kernels: $(TOOLS)
	$(BIN)/qreactive compile

others: $(if $(OLDEST_PYTHON),$(OLDEST) $(HFTBACKTEST))

test: kernels others
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not long" --durations 10

long: kernels others
	$(BIN)/python -m pytest -n 2 --dist loadfile -m long

quick: kernels
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow and not long" -q

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:
	$(PYTHON) deploy/kafka/broker.py

bench: $(TOOLS)
	$(BIN)/python -m benchmarks

faults: $(TOOLS)
	$(BIN)/python -m tests.faults.long

soak: $(TOOLS)
	$(BIN)/python -m tests.faults.soak

# It keeps the Python that it was made with. Remove .venv to change that.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "qreactive needs Python 3.11 to 3.14; set PYTHON")'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

# A plain install, with each dependency at its lower bound.
$(OLDEST): pyproject.toml constraints.txt deploy/oldest.py
	$(OLDEST_PYTHON) -m venv --clear $(@D)
	$(OLDEST_PYTHON) deploy/oldest.py > $(@D)/constraints.txt
	$(@D)/bin/pip install -q --no-compile -c $(@D)/constraints.txt -e .
	touch $@

# Apart, since it needs an older numpy.
$(HFTBACKTEST):
	$(OLDEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install -q --no-compile hftbacktest==2.4.4
	touch $@

$(TOOLS): $(INSTALLED)
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@
