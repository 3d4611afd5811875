# Each target sets up what it needs in $(VENV). Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test test-quick test-slow test-all test-contract lint docs notebooks pictures

demo: $(VENV)/.base
	$(BIN)/wombling demo --out demo

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist loadfile -m "not slow"

test-quick: $(VENV)/.test
	$(BIN)/pytest -n auto --dist loadfile -m "not slow and not samples"

test-slow: $(VENV)/.test $(VENV)/.docs
	$(BIN)/pytest -n auto --dist worksteal -m "slow and not exhaustive"

# Both of those in one run, so that no core waits.
test-all: $(VENV)/.test $(VENV)/.docs
	$(BIN)/pytest -n auto --dist worksteal -m "not exhaustive" --durations=40

# In two halves, since numba never frees compiled code, and these forms take 25 GB together.
test-contract: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal -m exhaustive -k several
	$(BIN)/pytest -n auto --dist worksteal -m exhaustive -k "not several"

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Run the manual's examples, and build the site with their output.
docs: $(VENV)/.docs
	$(BIN)/python -m mkdocs build --strict

# Run the notebooks, and store them with their output.
notebooks: $(VENV)/.docs
	$(BIN)/python -m manual.notebooks

# Draw again the pictures that the manual's pages keep for readers of their source.
pictures: $(VENV)/.docs
	$(BIN)/python -m manual.examples

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wombling_pymc needs Python 3.11 or later. Name one, as in: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
