# Each target sets up .venv first if it has to. PYTHON must be 3.11 or later.
PYTHON ?= $(shell for name in python3.11 python3 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin
BIOME := node_modules/.bin/biome
FAULT_TEST := tests/pipeline/service/test_faults.py

.PHONY: demo kafka-demo kafka test bounds-test install-test long-test coverage lint generated screenshot lock benchmark

demo: .venv/installed
	@$(BIN)/ringwatch demo

# The same on a local Apache Kafka, which needs Java and Maven. ARGS="--alerts 0" keeps it running.
kafka-demo: .venv/installed
	@$(BIN)/python -m deploy.local.demo $(ARGS)

# That Kafka alone, at localhost:9092, for the tutorial.
kafka: .venv/installed
	@$(BIN)/python -m deploy.local.broker $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup

# The tests of the readers, the store, the searches and the window again, with kernels that check every array index.
bounds-test: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -n 2 tests/graphstore tests/detectors tests/pipeline/alerts \
		tests/pipeline/engine/test_*.py tests/pipeline/history/test_properties.py \
		tests/pipeline/broker/test_unpacking.py tests/pipeline/formats/test_quick_json.py \
		tests/pipeline/decoding/test_short_batches.py tests/pipeline/service/test_merge.py \
		tests/pipeline/scoring/test_models.py tests/pipeline/service/test_one_window.py -k "not standby"

# Builds and runs both images, and installs from a wheel and from git. The images need root, buildah and debootstrap.
install-test: .venv/installed-dev
	$(BIN)/pytest -q -s -m install

# Fifty faults for each driver, kind of delivery and kind of standby, upgrades from the releases, and more seeds.
# Then the service's tests again, on Kafka 3.9. It takes about 40 minutes on two cores.
# The runs with faults mostly wait, so four go at once, and -rP prints the figures of each.
long-test: .venv/installed-dev
	$(BIN)/pytest -q -m long -n 4 --maxschedchunk 1 -rP --show-capture stdout $(FAULT_TEST)
	$(BIN)/pytest -q -m long -n 2 --dist loadgroup --ignore $(FAULT_TEST)
	RINGWATCH_KAFKA_VERSION=3.9.1 $(BIN)/pytest -q -n 2 --dist loadgroup tests/pipeline/broker tests/pipeline/service

# Coverage cannot see into compiled kernels, so their lines count as missed.
coverage: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadgroup --cov --cov-report term --cov-report html

# The report's scripts are checked by Biome, which is installed with npm.
lint: .venv/installed-dev $(BIOME)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIOME) format pipeline/report/assets
	$(BIN)/python -m tests.page_scripts build/pages
	$(BIOME) lint --error-on-warnings build/pages

# Rewrites the files that are made from the code. Tests fail while they are out of date.
generated: .venv/installed-dev
	$(BIN)/python -m tests.generated

# Draws docs/report.png from the demo. It needs Chromium and its driver.
screenshot: .venv/installed-dev
	$(BIN)/python -m tests.screenshot docs/report.png

# Pins what pyproject.toml leaves open. ARGS=--upgrade also moves the pins that could stay.
lock: | $(BIN)/pip
	$(BIN)/pip install -q uv
	echo 'ray[default]' | $(BIN)/uv pip compile -q pyproject.toml - --all-extras --universal \
		--python-version 3.11 --no-header --no-annotate -o requirements.lock $(ARGS)

# For instance: make benchmark ARGS="stream --data ~/graphs"
benchmark: .venv/installed-dev
	$(BIN)/pip install -q snapml igraph rustworkx networkx matplotlib
	$(BIN)/python -m benchmarks $(ARGS)

$(BIOME): package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	@touch $@

$(BIN)/pip:
	$(or $(PYTHON),$(error Ringwatch needs Python 3.11 or later; name it with PYTHON=...)) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing Ringwatch into .venv"
	@$(BIN)/pip install -q --disable-pip-version-check -c requirements.lock -e .
	@touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing Ringwatch and its test tools into .venv"
	@$(BIN)/pip install -q --disable-pip-version-check -c requirements.lock -e '.[all,dev]'
	@touch $@ .venv/installed
