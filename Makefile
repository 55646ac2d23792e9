# Each target sets up .venv first if it has to. PYTHON must be 3.11 or later.
PYTHON ?= $(shell for name in python3.11 python3 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin

.PHONY: demo kafka-demo test long-test lint generated benchmark

demo: .venv/installed
	@$(BIN)/ringwatch demo

# The same on a local Apache Kafka, which needs Java and Maven. ARGS="--alerts 0" keeps it running.
kafka-demo: .venv/installed
	@$(BIN)/python -m deploy.local.demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup

# A hundred faults for each kind of delivery, and an upgrade from the last release. It takes 40 minutes.
long-test: .venv/installed-dev
	$(BIN)/pytest -q -s -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites the files that are made from the code. Tests fail while they are out of date.
generated: .venv/installed-dev
	$(BIN)/python -m tests.generated

# For instance: make benchmark ARGS="stream --data ~/graphs"
benchmark: .venv/installed-dev
	$(BIN)/pip install -q snapml igraph rustworkx networkx matplotlib
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(or $(PYTHON),$(error Ringwatch needs Python 3.11 or later; name it with PYTHON=...)) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing Ringwatch into .venv"
	@$(BIN)/pip install -q --disable-pip-version-check -e .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing Ringwatch and its test tools into .venv"
	@$(BIN)/pip install -q --disable-pip-version-check -e '.[all,dev]'
	@touch $@ .venv/installed
