# Each target sets up what it needs in $(VENV). Only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV ?= .venv
# The test processes: one for each core, or 0 to test in pytest's own.
JOBS ?= auto
PYTEST_ARGS ?=

BIN := $(VENV)/bin
LOCK := requirements.lock
LOWEST ?= $(VENV)-lowest

# Without stored bytecode, every process that a test starts would compile the libraries again.
unexport PYTHONDONTWRITEBYTECODE

# uv is many times faster. pip takes over where only it knows the way, as behind a private mirror.
install_locked = $(BIN)/uv pip install --quiet $(2) --python $(BIN)/python \
	--constraint $(LOCK) --editable $(1) \
	|| $(BIN)/python -m pip install --quiet --constraint $(LOCK) --editable $(1)

.PHONY: help demo install dev test test-lowest test-aarch64 lint format docs lock wheel
.DELETE_ON_ERROR:

help:
	@echo "make demo         compare the bootstraps with Bayes on the breast-cancer data"
	@echo "make install      install the command as $(BIN)/bayesfmr"
	@echo "make test         run the tests but the slow ones (PYTEST_ARGS goes to pytest)"
	@echo "make test-lowest  run a short test with the lowest declared versions"
	@echo "make test-aarch64 compare the kernels' answers on an emulated ARM processor"
	@echo "make lint         run ruff and mypy"
	@echo "make format       format the code"
	@echo "make docs         build the manual, and check its links"
	@echo "make lock         bring $(LOCK) in line with pyproject.toml"
	@echo "make wheel        build dist/*.whl"

demo: $(VENV)/.installed
	$(BIN)/bayesfmr compare --example wdbc --seed 0 \
		--methods plugin,parametric-bootstrap,nonparametric-bootstrap,bayes

install: $(VENV)/.installed
	@echo "Installed. Run $(BIN)/bayesfmr, or put it on your PATH with: . $(BIN)/activate"

dev: $(VENV)/.installed-dev

# The test processes fill the cores, so each gets one BLAS thread.
test: export OMP_NUM_THREADS = 1
test: export OPENBLAS_NUM_THREADS = 1
test: export MKL_NUM_THREADS = 1
test: dev
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadfile -m "not slow" $(PYTEST_ARGS)

# Old releases have no wheels for later Pythons, so this needs Python 3.11.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--requirement pyproject.toml "pytest>=8"
	$(LOWEST)/bin/python -m pytest tests/test_smoke.py $(PYTEST_ARGS)

test-aarch64: dev
	.ci/aarch64 $(BIN)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# Pages of the reference are generated afresh, so that none outlives its name.
docs: dev
	rm -rf docs/_build docs/generated docs/jupyter_execute
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . docs/_build
	@echo "Open docs/_build/index.html in a browser."

lock: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --quiet --extra dev --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make lock" --output-file $(LOCK)

wheel: $(BIN)/uv
	$(BIN)/uv build --quiet --wheel --python $(BIN)/python

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "Python 3.11 or later is needed: name one with PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

$(VENV)/.installed: pyproject.toml $(LOCK) | $(BIN)/uv
	@echo "Installing bayesfmr into $(VENV)..."
	@$(call install_locked,.,--compile-bytecode)
	@echo "Compiling its kernels for this machine..."
	@$(BIN)/bayesfmr cluster --example iris --seed 0 >/dev/null 2>&1 || true
	@touch $@

$(VENV)/.installed-dev: pyproject.toml $(LOCK) | $(BIN)/uv
	@echo "Installing bayesfmr and its test tools into $(VENV)..."
	@$(call install_locked,'.[dev]')
	@touch $@ $(VENV)/.installed
