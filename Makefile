PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
TOOLS := .venv/tools

.PHONY: demo test lint kafka bench faults soak

demo: $(INSTALLED)
	$(BIN)/qreactive demo

test: $(TOOLS)
	$(BIN)/python -m pytest -n 2 --dist loadfile --durations 10

lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:
	$(PYTHON) deploy/kafka/broker.py

bench: $(TOOLS) .venv/peers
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

# hftbacktest needs an older numpy than ours.
.venv/peers:
	$(PYTHON) -m venv $@
	$@/bin/pip install -q hftbacktest==2.4.4

$(TOOLS): $(INSTALLED)
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@
