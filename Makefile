PYTHON ?= python3
JOBS ?= 2
DEVICE ?= cpu
LOWEST ?= build/lowest
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test test-all test-lowest lint docs benchmark install

run: install
	$(BIN)/npp run $(ARGS)

test: install
	$(BIN)/pytest -n $(JOBS) -m "not slow" $(ARGS)

test-all: install
	$(BIN)/pytest -n $(JOBS) $(ARGS)

# The quick tests, in an environment of the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) scripts/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt --editable ".[dev]"
	$(LOWEST)/bin/pytest -n $(JOBS) -m "not slow" $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site. A broken link or anchor is an error.
docs: install
	$(BIN)/mkdocs build --strict

benchmark: install
	NPP_DEVICE=$(DEVICE) $(BIN)/python scripts/benchmark.py $(ARGS)

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv; this takes a few minutes the first time."
	$(PIP) torch==2.13.0
	$(PIP) --editable ".[dev]"
	touch $@
