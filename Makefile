# Every target sets up what it needs in $(VENV).

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
# A failed build stops make, where a user's pip would go on without the kernels.
export FASTTOMO_REQUIRE_KERNELS ?= 1
SOURCES := setup.py pyproject.toml $(shell find csrc -type f)
FLOORS = $(shell sed -nE '/^dependencies/,/^]/s/ *"(.+)>=(.+)",/\1==\2/p' pyproject.toml)

.PHONY: demo test lint docs bench bench-scale bench-peers calibrate paper sanitize test-oldest check-release clean
PLATFORMS := wheel-windows test-windows bench-windows test-clang test-arm test-no-compiler
.PHONY: $(PLATFORMS)

demo: $(VENV)/built
	$(BIN)/fasttomo fit examples/james2001.csv --target phi+

# Two processes of one thread each are quicker than the reverse. Tests of threads ask for their own.
test: $(VENV)/built $(VENV)/tools
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(filter %.pxi %.pyx,$(SOURCES))
	$(BIN)/mypy

docs: $(VENV)/built $(VENV)/tools
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

bench: $(VENV)/built $(VENV)/tools
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m pytest benchmarks/test_*.py -q
	$(BIN)/python -m benchmarks.latency

bench-scale: $(VENV)/built
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks.scale

bench-peers: $(VENV)/built $(VENV)/tools
	$(BIN)/python -m benchmarks.peers

calibrate: $(VENV)/built
	$(BIN)/python -m benchmarks.calibration

paper: $(VENV)/built
	$(BIN)/python -m benchmarks.paper

sanitize: $(VENV)/built $(VENV)/tools
	tools/sanitize

check-release: $(VENV)/tools
	$(BIN)/python tools/check_release.py

# Every dependency at the oldest version that pyproject.toml allows. Set PYTHON to the oldest Python too.
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet "pip>=25.1"
	$(VENV)-oldest/bin/python -m pip install --quiet --group test --editable . $(FLOORS)
	PATH="$(abspath $(VENV)-oldest/bin):$$PATH" python -m pytest -q

# These work in build/platforms, and install the Debian packages that they need. Set PYTHON for another version.
test-windows: wheel-windows
$(PLATFORMS):
	PYTHON=$(PYTHON) tools/platforms/$@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# pip hides the build's own messages, so `info` says what was built, and whether it has OpenMP.
$(VENV)/built: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/fasttomo info
	touch $@

# The tools are read from pyproject.toml, so that installing them does not compile the kernels again.
$(VENV)/tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --group test --group interop --group lint --group docs --group release
	touch $@

clean:
	rm -rf build dist .venv .venv-* *.egg-info fasttomo/kernels/*.so
