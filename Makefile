PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
TOOLS := .venv/tools
OLDEST := .venv/oldest/installed
HFTBACKTEST := .venv/hftbacktest/installed

.PHONY: demo test quick lint kafka bench faults soak

demo: $(INSTALLED)
	$(BIN)/qreactive demo

test: $(TOOLS) $(OLDEST) $(HFTBACKTEST)
	$(BIN)/qreactive compile
	$(BIN)/python -m pytest -n 2 --dist loadfile --durations 10

quick: $(TOOLS)
	$(BIN)/qreactive compile
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow" -q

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

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qreactive needs Python 3.11 or later; set PYTHON")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

# A plain install, with each dependency at its lower bound.
$(OLDEST): $(INSTALLED) deploy/oldest.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) deploy/oldest.py > $(@D)/constraints.txt
	$(@D)/bin/pip install -q --no-compile -c $(@D)/constraints.txt -e .
	touch $@

# Apart, since it needs an older numpy.
$(HFTBACKTEST): | $(INSTALLED)
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install -q --no-compile hftbacktest==2.4.4
	touch $@

$(TOOLS): $(INSTALLED)
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@
