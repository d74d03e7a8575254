PYTHON ?= python3
BIN = .venv/bin
INSTALLED = .venv/installed

.PHONY: demo test bench bench-full

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(INSTALLED)-product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(INSTALLED)-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(INSTALLED)-product

demo: $(INSTALLED)-product
	$(BIN)/structured-h solve structured_h/examples/column.yaml --n 2..41
	$(BIN)/structured-h solve structured_h/examples/column-disjoint.yaml --n 2..41

test: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

bench: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks

bench-full: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks --full
