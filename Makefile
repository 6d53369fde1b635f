PYTHON ?= python3
BIN := .venv/bin
export DENO_NO_UPDATE_CHECK := 1

.PHONY: demo test lint programs

demo: .venv/host-installed
	$(BIN)/velle demo

test: lint programs
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deno lint
	$(BIN)/deno fmt --check
	$(BIN)/deno check device/velle_device/console/page/main.js

programs:
	sh tools/install_programs.sh

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/host-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[host]"
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[host,dev]"
	touch $@ .venv/host-installed
