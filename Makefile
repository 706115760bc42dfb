# Every target sets up what it needs in $(VENV).

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
SOURCES := setup.py pyproject.toml $(wildcard csrc/*.* csrc/isa/*.pyx)

.PHONY: demo test lint bench bench-scale bench-peers calibrate paper sanitize test-oldest check-release clean

demo: $(VENV)/built
	$(BIN)/fasttomo fit examples/james2001.csv --target phi+

test: $(VENV)/built $(VENV)/tools
	$(BIN)/python -m pytest -q

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint csrc/*.pxi csrc/isa/*.pyx
	$(BIN)/mypy

bench: $(VENV)/built $(VENV)/tools
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m pytest benchmarks -q

bench-scale: $(VENV)/built
	$(BIN)/python -m benchmarks.scale

bench-peers: $(VENV)/built $(VENV)/tools
	$(BIN)/python -m benchmarks.peers

calibrate: $(VENV)/built
	$(BIN)/python -m benchmarks.calibration

paper: $(VENV)/built
	$(BIN)/python -m benchmarks.paper

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The tools are read from pyproject.toml, so that installing them does not compile the kernels again.
$(VENV)/tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --group test --group interop --group lint
	touch $@

clean:
	rm -rf build dist .venv .venv-* *.egg-info fasttomo/kernels/*.so
