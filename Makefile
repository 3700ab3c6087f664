PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint benchmark

run: .venv/with-core
	$(BIN)/markovq check coupled-a

test: .venv/with-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -q

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/with-peers
	$(BIN)/python -m validation.benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/with-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
