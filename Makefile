PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test verify lint

run: $(VENV)/.run  ## the default scenario; ARGS="loop-stressed --on sim" for another
	$(BIN)/loopbed run $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest $(ARGS)

verify: $(VENV)/.dev  ## the long studies
	$(BIN)/pytest -m verify -s $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "loopbed needs Python 3.11+: try make PYTHON=python3.11")'
	$(PYTHON) -m venv --clear $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ $(VENV)/.run
