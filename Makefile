PYTHON ?= python3
BIN := .venv/bin
CORE := tests/mesh tests/assembly tests/solvers tests/problems/test_operator.py tests/problems/test_problems.py \
	tests/mras/test_golden.py tests/mras/test_published.py tests/mras/test_estimator.py tests/mras/test_own_law.py

.PHONY: demo test quick properties lint docs notebooks clean

demo: .venv/core
	$(BIN)/mras-fem run darcy --noise 0.05 --out results/demo --overwrite

# The tests start many processes, which must not each compile the package where Python is told to keep no bytecode.
test: .venv/dev
	$(BIN)/python -m compileall -q mras_fem
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# The core alone: the finite elements, the solvers, and the gradient laws.
quick: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(CORE)

# The property tests, on many more cases and fresh ones.
properties: .venv/dev
	$(BIN)/pytest -n auto -m hypothesis --hypothesis-profile thorough

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A broken link or a page that cannot be read is an error.
docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/manual
	@echo "The manual is build/manual/index.html"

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
	$(BIN)/pip install --quiet --editable ".[io,microscopes,cluster,dev]"
	touch $@

.venv/docs: .venv/core
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@
