PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --config-settings=build-dir=build/release

.PHONY: demo test

demo: $(BIN)/pip
	$(INSTALL) ".[plot]"
	$(BIN)/treefield demo

test: $(BIN)/pip
	$(INSTALL) ".[test]"
	$(BIN)/pytest

$(BIN)/pip:
	$(PYTHON) -m venv .venv
