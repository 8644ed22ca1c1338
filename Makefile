PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint manual manual-code benchmark performance peers

demo: .venv/.base
	$(BIN)/lblrt demo -o demo

# Two processes: more would mostly wait for each other's threads.
test: .venv/.dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.private_names

# The site, at build/manual/index.html. A warning is an error.
manual: .venv/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual

manual-code: .venv/.dev
	$(BIN)/python -m tools.run_manual

benchmark: .venv/.dev
	$(BIN)/python -m pytest benchmarks --benchmark-columns=min,median,rounds

performance: .venv/.dev
	$(BIN)/python -m benchmarks.performance

peers: .venv/.bench
	$(BIN)/python -m benchmarks.peers

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# SASKTRAN2 has no wheel for some platforms; its tests then skip.
.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev,cluster]'
	-$(BIN)/python -m pip install --quiet --only-binary sasktran2 -e '.[uv]'
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[docs]'
	touch $@

.venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[bench]'
	touch $@
