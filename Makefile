PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs plugin install-check

demo: .venv/installed
	$(BIN)/tabasco demo demo

# Two workers fill two cores, and more threads for linear algebra would only wait on each other.
test: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site in build/site. DOCS=--no-run shows only the notebooks' outputs that `make test` kept.
docs: .venv/installed
	$(BIN)/python -m manual $(DOCS)

plugin:
	$(PYTHON) qgis_plugin/pack.py dist/tabasco_qgis.zip

# A wheel of the last commit must run the demo outside the checkout, and its git URL must install the same files.
install-check:
	PYTHON=$(PYTHON) sh .ci/install-check

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
