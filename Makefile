PYTHON ?= python3
BIN = .venv/bin
INSTALLED = .venv/installed
LOWEST = .venv-lowest
PYTEST ?= -n 2
COUNT ?= 20000
SEED ?= 0
WORKERS ?= 2

.PHONY: demo docs test lint compiled test-lowest soak bench bench-full bench-random

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(INSTALLED)-product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(INSTALLED)-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(INSTALLED)-product $(INSTALLED)-docs

$(INSTALLED)-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(INSTALLED)-product

docs: $(INSTALLED)-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

# Both commands are small enough to run without the compiler.
demo: $(INSTALLED)-product
	$(BIN)/structured-h paper
	@echo
	$(BIN)/structured-h solve structured_h/examples/two-columns.yaml --n 4

# Compiling beside the linters saves each test worker from doing it.
test: $(INSTALLED)-dev
	$(MAKE) --jobs 2 lint compiled
	$(BIN)/pytest -q $(PYTEST)

compiled: $(INSTALLED)-dev
	$(BIN)/structured-h compile

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# What users install is held at its name>=version in pyproject.toml. Use the oldest Python too.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^test = /p' pyproject.toml | grep -oE '[^" ]+>=[0-9.]+' \
		| sed 's/>=/==/' > $(LOWEST)/versions.txt
	$(LOWEST)/bin/python -m pip install --quiet --editable ".[test]" --requirement $(LOWEST)/versions.txt
	touch $@

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q $(PYTEST)

soak: $(INSTALLED)-dev
	$(BIN)/python -m soak --count $(COUNT) --seed $(SEED) --workers $(WORKERS)

bench: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks

bench-full: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks --full

# The random plants alone: the search, and the MIQP bounds with each choice of Q.
bench-random: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks --full --only "blocks of" --skip "many loops"
