PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest -n 2 --dist loadfile

.PHONY: demo test lint slow optimised examples docs outputs oldest newest gpu-check bench

demo: .venv/base
	$(BIN)/jaxtvp demo

test: .venv/dev
	$(BIN)/$(PYTEST)

slow: .venv/dev
	$(BIN)/pytest -n 2 -m slow

# The other tests turn XLA's optimisation off. These run the main paths as users get them.
optimised: .venv/dev
	OPTIMISED=1 $(BIN)/pytest -n 2 -m optimised

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Every docstring, each page against its stored output, the notebooks, and a small replication.
examples: .venv/dev
	$(BIN)/pytest -n 2 -m example
	$(BIN)/python benchmarks/replicate.py --quick > /dev/null

# The site. Any warning is an error, and so is a public name that the reference lacks.
docs: .venv/docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning -c docs/site -d build/doctrees . build/site
	cp build/site/README.html build/site/index.html
	@echo "Open build/site/index.html in a browser."

# Run the README, the guides and the notebooks, and store their figures and output.
outputs: .venv/docs
	$(BIN)/python docs/site/store_outputs.py

# The tests on the floors of pyproject.toml, and on what the newest Python at hand is given.
oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet --constraint .ci/oldest.txt --editable '.[dev]'
	.venv-oldest/bin/$(PYTEST)

newest:
	.ci/newest $(PYTEST)

# Compile for an A100. It needs Linux, and no GPU.
gpu-check:
	$(PYTHON) -m venv .venv-gpu
	.venv-gpu/bin/pip install --quiet --requirement benchmarks/gpu/requirements.txt
	printf '%s\n' float32 float64 | PYTHONPATH=. xargs -P 2 -n 1 .venv-gpu/bin/python benchmarks/gpu/check.py

bench: .venv/bench
	$(BIN)/python benchmarks/speed.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev .venv/bench .venv/docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$(@F)]'
	touch $@
