PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint examples bench

demo: .venv/base
	$(BIN)/jaxtvp demo

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Every docstring, README and docs example, the notebooks, and the replication at a small size.
examples: .venv/dev
	$(BIN)/pytest -n 2 -m example
	$(BIN)/python benchmarks/replicate.py --quick > /dev/null

bench: .venv/bench
	$(BIN)/python benchmarks/speed.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev .venv/bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$(@F)]'
	touch $@
