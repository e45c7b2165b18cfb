PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint notebooks clean

demo: .venv/core
	$(BIN)/mras-fem run darcy --law robust --noise 0.05 --out results/demo --overwrite

test: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Run the notebooks again and keep their outputs.
notebooks: .venv/dev
	$(BIN)/python notebooks/refresh.py

clean:
	rm -rf .venv build dist *.egg-info

.venv/core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: .venv/core
	$(BIN)/pip install --quiet --editable ".[io,cluster,dev]"
	touch $@
