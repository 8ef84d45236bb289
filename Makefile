# Every target sets up what it needs in .venv. Real data are found through TREEFIELD_DATA.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
BUILD := --no-build-isolation -Ccmake.define.TREEFIELD_WERROR=$(if $(WERROR),ON,OFF)
INSTALL := $(PIP) $(BUILD) -Cbuild-dir=build/release
CPP := $(shell find cpp tests -name '*.[ch]pp')
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint wheel sanitize bench papers

demo: .venv/tools
	$(INSTALL) ".[plot]"
	$(BIN)/treefield demo

test: .venv/tools
	$(INSTALL) ".[test]"
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

lint: .venv/tools
	$(INSTALL) ".[all,lint]"
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)

# Builds a wheel from the sdist, and runs the main job from it in a clean environment outside the checkout.
wheel: .venv/tools
	rm -rf dist
	$(BIN)/python -m build --quiet
	.ci/try-wheel dist/*.whl

# Python is not built with AddressSanitizer, so its runtime is preloaded, and leaks cannot be told from Python's own.
sanitize: .venv/tools
	$(INSTALL) ".[test]"
	$(CXX) -std=c++20 -O1 -g -fsanitize=thread -Icpp tests/native/pool_test.cpp cpp/parallel/*.cpp -o build/pool_test
	setarch -R build/pool_test
	$(PIP) $(BUILD) -Cbuild-dir=build/sanitize -Ccmake.define.TREEFIELD_SANITIZE=address,undefined -Cinstall.strip=false \
		--no-deps --upgrade --target build/sanitized .
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=$(CURDIR)/build/sanitized OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal --capture=sys

# ONLY=regex picks benchmarks. Once the peers are installed, this needs no network.
bench: .venv/peers
	$(INSTALL) --no-deps .
	cd bench && $(BIN)/asv machine --yes > /dev/null
	-cd bench && $(BIN)/asv run --python=same --set-commit-hash $$(git rev-parse HEAD) --show-stderr --bench '$(or $(ONLY),.)'
	$(BIN)/python bench/report.py

papers: .venv/tools
	$(INSTALL) ".[all]"
	for paper in irving frakt falconer ribeiro cabannes; do $(BIN)/python -m bench.papers.$$paper || exit; done

# The build tools live in .venv, so that a second build compiles only what changed.
.venv/tools: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=23.1" "scikit-build-core>=0.11" "pybind11>=2.13" cmake ninja build
	touch $@

# whittlehurst imports only with this old stochastic, whose own requirements would hold NumPy back.
.venv/peers: .venv/tools
	$(INSTALL) ".[bench]"
	$(PIP) --no-deps stochastic==0.6.0
	touch $@
