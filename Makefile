PYTHON ?= python3
BIN := .venv/bin
# Two test processes fill two cores, and further threads only wait for each other.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
# Many tests start Python anew, which would otherwise compile the source each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-all lint docs figures

run: .venv/.installed
	$(BIN)/flexflock run first-look

test: .venv/.installed-dev
	$(PYTEST) -m "not long"

test-all: .venv/.installed-dev
	$(PYTEST)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

docs: .venv/.installed-dev
	$(BIN)/python -m experiments.cli.listing > experiments/cli/listing.txt
	$(BIN)/mkdocs build --config-file docs/mkdocs/mkdocs.yml

figures: .venv/.installed-dev
	$(BIN)/python -m docs.rerun
