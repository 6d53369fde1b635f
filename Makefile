PYTHON ?= python3
BIN := .venv/bin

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
