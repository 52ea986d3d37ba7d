# Every target sets up its own environment in .venv. It needs only Python 3.11 or later.

PYTHON ?= python3
BIN := .venv/bin
OUT := out

.PHONY: demo test lint paper bench clean

demo: .venv/.main  ## solve a model problem, then reuse its store for a second source
	mkdir -p $(OUT)
	$(BIN)/signcem run square --store $(OUT)/square.zarr --plot $(OUT)/square.png
	$(BIN)/signcem solve $(OUT)/square.zarr --source 1 --tol 1e-6 --plot $(OUT)/second-source.png

test: .venv/.test  ## run the tests
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.lint  ## check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper: .venv/.test  ## check every published figure
	$(BIN)/pytest -q -m paper

bench: .venv/.bench  ## measure speed and memory; CASES="build volumes" picks some
	$(BIN)/python -m benchmarks --out $(OUT)/benchmarks $(CASES)

clean:
	rm -rf .venv $(OUT)

# Debian's Python can lack ensurepip, and then pip from outside fills the environment.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "signcem needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { $(PYTHON) -m venv --without-pip .venv && $(PYTHON) -m pip --python $(BIN)/python install pip; }

.venv/.main: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.main
