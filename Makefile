# Each target sets up what it needs in .venv. See docs/development.md.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# It bounds the time that a failover takes, so it runs alone. Other tests mostly wait for Kafka.
TIMED := tests/faults/test_failover.py
# Tests and benchmarks start Python hundreds of times. An installed package has its bytecode too.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test integration cdc faults bench kafka lint package-check

help:
	@echo "make demo           watch the whole pipeline work, on an embedded broker"
	@echo "make test           run the tests, on a real Apache Kafka where Java and Maven are"
	@echo "make integration    run the slower tests: three brokers, old brokers, hostile input"
	@echo "make cdc            mirror a table through real PostgreSQL, Kafka Connect and Debezium"
	@echo "make faults         every fault on three brokers, with 102 failovers and 50 kills"
	@echo "make bench          run the benchmarks; ARGS='connectivity:dense' picks one"
	@echo "make kafka          run Apache Kafka on 127.0.0.1, port KAFKA_PORT or 9092"
	@echo "make lint           check style, types and the layers of imports"
	@echo "make package-check  install the last commit as a user would, and run the demo"

demo: $(VENV)/.has-base
	@$(BIN)/edgesketch demo $(ARGS)

test: $(VENV)/.has-dev
	@echo "Running the tests. The first run also compiles the kernels and fetches Kafka."
	@$(BIN)/pytest --numprocesses 4 --dist loadfile -m "not slow" $(ARGS)

integration: $(VENV)/.has-dev
	@echo "Running the slower tests."
	@$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow --ignore tests/cdc --ignore $(TIMED) $(ARGS)
	@$(BIN)/pytest $(TIMED) $(ARGS)

cdc: $(VENV)/.has-dev
	@echo "Starting PostgreSQL, Kafka and Debezium. The first run also fetches Debezium."
	@$(BIN)/pytest tests/cdc $(ARGS)

faults: $(VENV)/.has-dev
	@echo "Running the fault tests on three brokers. This takes about an hour and a half."
	@EDGESKETCH_KILLS=$${EDGESKETCH_KILLS:-50} EDGESKETCH_FAULTS=$${EDGESKETCH_FAULTS:-102} \
		EDGESKETCH_TEST_REPLICATED=1 $(BIN)/pytest -rP tests/faults $(ARGS)

bench: $(VENV)/.has-bench
	@$(BIN)/python -m benchmarks $(ARGS)

kafka:
	@echo "Starting Apache Kafka."
	@exec $(PYTHON) -m tests.support.broker

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

package-check:
	@PYTHON="$(PYTHON)" bash .ci/package-check

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("edgesketch needs Python 3.11 or later: name one with PYTHON=...")'
	@echo "Making a Python environment in $(VENV)." >&2
	@$(PYTHON) -m venv $(VENV)

# The stem is an extra of pyproject.toml, or "base" for none.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing edgesketch and its $* packages. This takes a minute, once." >&2
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(filter-out [base],[$*])'
	@touch $@
