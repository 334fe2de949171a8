# Each target makes .venv if it is missing, and brings it up to date with pyproject.toml.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint docs benchmarks

demo: .venv/installed
	$(BIN)/python workflows/mediterranean/run.py

test: .venv/installed-test
	$(BIN)/python -m tests.warm_up
	$(BIN)/python -m pytest -n 3 --dist loadfile -m "not slow"

test-slow: .venv/installed-test
	$(BIN)/python -m tests.warm_up
	$(BIN)/python -m pytest -n 3 --dist loadfile -m slow

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/python docs/site/build.py

benchmarks: .venv/installed
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "hepta-dask needs Python 3.11 or later. Try: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ .venv/installed
