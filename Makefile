PYTHON ?= python3
JOBS ?= 2
DEVICE ?= cpu
NPP_TEST_DATA ?= ../shared/data
LOWEST ?= build/lowest
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test test-all test-lowest lint docs benchmark weights install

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

# Train the pretrained networks anew on the reference data, and put their weights into the package.
weights: install
	$(BIN)/npp fit experiment=pretrain "folder='$(NPP_TEST_DATA)'" output_dir=build/weights overwrite=true $(ARGS)
	cp build/weights/models/neural_aftershocks/model.npz npp/neural/neural_aftershocks/weights.npz
	NPP_TEST_DATA=$(NPP_TEST_DATA) $(BIN)/python scripts/pretrain_kernels.py

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv; this takes a few minutes the first time."
	$(PIP) torch==2.13.0
	$(PIP) --editable ".[dev]"
	touch $@
