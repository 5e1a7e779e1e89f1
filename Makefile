PYTHON ?= python3
BIN := .venv/bin
# A run starts many processes, which must not each compile the source.
COMPILE := $(BIN)/python -m compileall -q csmanet nodes medium broker_config analysis csma_core

.PHONY: demo test test-long check bench

demo: .venv/has-csmanet
	$(BIN)/csmanet run join-leave

test: .venv/has-test
	@$(COMPILE)
	$(BIN)/pytest --numprocesses 3 --dist worksteal

test-long: .venv/has-test
	@$(COMPILE)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m long

check: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench .venv/has-line
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"csmanet needs Python 3.11 or later. Name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-csmanet: pyproject.toml | $(BIN)/pip
	@echo "Installing csmanet and its libraries into .venv"
	$(BIN)/pip install --disable-pip-version-check --editable ".[watch]"
	@$(COMPILE)
	@touch $@

# LINE pins a websockets that the embedded broker cannot use, and that its solver does not need.
.venv/has-line: | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps "line-solver>=3,<4"
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
