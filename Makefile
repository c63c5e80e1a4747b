PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test lint format reproduce bench constraints

demo: $(READY)
	$(BIN)/epidrift demo

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY)
	$(BIN)/ruff format
	$(BIN)/ruff check --fix

reproduce: $(VENV)/.foundation
	OPENBLAS_NUM_THREADS=1 EPIDRIFT_REQUIRE_DATA=1 $(BIN)/pytest -m reproduce -q

bench: $(READY)
	$(BIN)/python -m benchmarks

constraints: $(READY)
	$(BIN)/uv pip compile pyproject.toml --extra dev --python-version 3.11 --no-header --no-annotate -q -o constraints.txt

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q epidrift
	touch $@

$(VENV)/.foundation: $(READY)
	$(BIN)/python -m pip install --quiet --editable '.[foundation]' torch==2.13.0
	touch $@
