PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/shared tests/host/readers
VELLE_VOICES ?= .venv/voices
export VELLE_VOICES
export DENO_NO_UPDATE_CHECK := 1

.PHONY: demo test quick lint docs hooks programs

demo: .venv/host-installed
	$(BIN)/velle demo

test: lint docs programs $(VELLE_VOICES)/fetched
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

quick: lint
	$(BIN)/pytest --numprocesses 2 --quiet $(QUICK)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deno lint
	$(BIN)/deno fmt --check
	$(BIN)/deno check device/velle_device/console/page/main.js

docs: .venv/dev-installed
	$(BIN)/mkdocs build

hooks: .venv/dev-installed
	$(BIN)/pre-commit install

programs:
	sh tools/install_programs.sh

# Without the network, the one test of this voice skips.
$(VELLE_VOICES)/fetched: | .venv/dev-installed
	mkdir -p $(@D)
	$(BIN)/python -m piper.download_voices en_US-ljspeech-medium --download-dir $(@D) && touch $@ || rm -f $(@D)/en_US-ljspeech-medium.*

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/host-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[host]"
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m pip install --quiet --editable ".[keys]" || echo "evdev needs a C compiler, so its tests will skip."
	touch $@ .venv/host-installed
