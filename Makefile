PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN = $(VENV)/bin
LOWEST ?= $(VENV)-lowest
# `spsearch node` looks for Java in both places. Root runs servers as `nobody`, who cannot enter root's home.
JDK ?= $(if $(filter 0,$(shell id -u)),/opt/java,$(HOME)/.jdks)/spsearch-21

.PHONY: demo test test-lowest java tools kernels check benchmark clean

demo: $(VENV)/.base
	$(BIN)/spsearch demo

# The tests start hundreds of processes, and where Python may not keep bytecode each would compile anew.
test: java
	$(BIN)/python -m compileall -q spsearch
	$(BIN)/pytest --numprocesses $(WORKERS) --dist loadgroup $(ARGS)

# The same tests, with each declared dependency at its lowest version. Give the oldest Python, 3.11,
# since those versions have no wheels for the newest.
test-lowest: $(LOWEST)/.dev java
	$(LOWEST)/bin/pytest --numprocesses $(WORKERS) --dist loadgroup $(ARGS)

# Java 21 runs every server. Where one of them finds no Java, micromamba installs it, if there is a micromamba.
java: $(VENV)/.dev
	@if $(BIN)/python -m tests.support.servers 2>&1 | grep 'needs Java' && command -v micromamba >/dev/null; then \
		micromamba create --yes --quiet --prefix '$(JDK)' --channel conda-forge openjdk=21; \
	fi

# Name what the tests' servers lack, before any test has to fail for it.
tools: $(VENV)/.dev
	@$(BIN)/python -m tests.support.servers

kernels: $(VENV)/.dev
	$(BIN)/python -m tests.support.kernels

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks.server $(ARGS)

clean:
	rm -rf $(VENV) $(LOWEST) dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'spsearch needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...' >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[serve]'
	touch $@

# uv installs these in under a third of pip's time. It does not read pip's settings, so pip is the fallback.
$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(VENV) --compile-bytecode --editable '.[dev]' || \
		$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.base

# The test tools come second, and as new as the lowest versions allow.
$(LOWEST)/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct pyproject.toml \
		$(addprefix --extra ,aws parquet report serve sklearn xlsx) --output-file $(LOWEST)/lowest.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/lowest.txt --editable '.[dev]'
	touch $@
