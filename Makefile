PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Extra arguments for a target's program, such as: make test ARGS="-k windows"
ARGS ?=

.PHONY: help install dev demo test fallback floors lint kafka chaos clusters fuzz recovery accuracy bench scale dashboards pins

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "  %-11s %s\n", $$1, $$2}' Makefile

install: $(VENV)/.runtime ## Put the sketchpipe command in .venv/bin

dev: $(VENV)/.dev ## Add the tools for tests and studies

demo: install ## Watch the service on an embedded broker
	@$(BIN)/sketchpipe demo $(ARGS)

test: dev ## Run the tests
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

fallback: dev ## Run the tests of reading and counting again, without the kernel
	SKETCHPIPE_KERNEL=off $(BIN)/pytest --numprocesses 3 --dist worksteal -m "not kafka" \
		tests/formats tests/decoding tests/files tests/state tests/counting tests/shapes $(ARGS)

FLOORS := build/floors
floors: ## Run the quick tests on the lowest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/pip install --quiet --constraint requirements/dev.txt uv
	$(FLOORS)/bin/uv pip compile --quiet --python $(FLOORS) --no-header --no-annotate pyproject.toml \
		--all-extras --resolution lowest-direct --only-binary :all: --output-file $(FLOORS)/floors.txt
	$(FLOORS)/bin/uv pip install --quiet --python $(FLOORS) --requirement $(FLOORS)/floors.txt --group dev .
	$(FLOORS)/bin/pytest -m "not kafka and not slow" --ignore tests/deploy \
		--ignore tests/service/http/test_status_page.py $(ARGS)

lint: dev ## Run ruff, mypy, rustfmt and clippy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cd kernel && cargo fmt --check
	cd kernel && PYO3_PYTHON=$(abspath $(BIN))/python cargo clippy --locked --quiet -- --deny warnings

kafka: install ## Start a real Kafka broker on 127.0.0.1:9092
	$(BIN)/pip install --quiet --constraint requirements/dev.txt testcontainers
	$(BIN)/python -m tests.harness.serve $(ARGS)

chaos: dev ## Inject at least 200 faults and check the counts
	$(BIN)/python -m tests.chaos $(ARGS)

clusters: dev ## Test on old, upgraded, throttled and strict brokers
	SKETCHPIPE_TEST_SLOW=1 $(BIN)/pytest tests/clusters $(ARGS)

fuzz: dev ## Fuzz the parsers that are our own
	$(BIN)/pip install --quiet --requirement tests/fuzz/requirements.txt
	$(BIN)/python -m tests.fuzz $(ARGS)

recovery: dev ## Measure takeover and restore times
	$(BIN)/python -m benchmarks.recovery $(ARGS)

accuracy: dev ## Measure every estimator's error and bounds
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

bench: dev ## Compare speed and memory with other stream processors
	$(BIN)/python -m benchmarks.speed $(ARGS)

scale: dev ## Measure growth in messages, keys, partitions, groups and sketches
	$(BIN)/python -m benchmarks.scale $(ARGS)

dashboards: dev ## Generate the Grafana dashboards and alert rules
	$(BIN)/python -m deploy.generate

COMPILE = $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
pins: ## Pin the dependencies of pyproject.toml again
	$(COMPILE) pyproject.toml --all-extras --group dev --output-file requirements/dev.txt
	$(COMPILE) pyproject.toml --constraint requirements/dev.txt --output-file requirements/runtime.txt

$(VENV)/.runtime: pyproject.toml requirements/runtime.txt kernel/Cargo.toml kernel/Cargo.lock $(wildcard kernel/src/*.rs)
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Sketchpipe needs Python 3.11 or later: name one, as in make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --requirement requirements/runtime.txt
	@! command -v cargo >/dev/null || echo 'Compiling the native kernel, which takes about a minute'
	$(BIN)/pip install --quiet --no-deps --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.runtime $(wildcard requirements/*.txt)
	$(BIN)/pip install --quiet $(addprefix --requirement ,$(wildcard requirements/*.txt))
	@touch $@
