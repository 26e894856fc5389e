PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
RECORDINGS ?= $(FGSLAM_DATA)/sequences

.PHONY: demo test bench

demo: $(VENV)/base
	$(BIN)/fgslam demo

test: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

bench: $(VENV)/base
	$(BIN)/python benchmarks/compare.py "$(RECORDINGS)" $(OPTIONS)

$(VENV)/base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/dev: $(VENV)/base
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
