PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs figures

demo: .venv/ready
	$(BIN)/ioc-fem solve probes --error-bars --out out/probes

test: .venv/ready
	$(BIN)/pytest -q -n 2

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs-ready
	rm -rf site build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/docs/doctrees docs build/docs/html
	mv build/docs/html site
	@echo "open site/index.html"

figures: .venv/ready
	$(BIN)/python -m tests.docs.figures

.venv/docs-ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
