# Each target sets up what it needs in .venv. README.md has the same steps for Windows.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test cluster test-cluster

demo: .venv/product examples/vein.csv
	$(BIN)/stopeplan run examples/study.toml --out examples/plan

test: .venv/tools
	$(BIN)/python tools/check.py

cluster: .venv/tools
	$(BIN)/python deploy/cluster.py

test-cluster: .venv/tools
	$(BIN)/python -m pytest tests/cluster

examples/vein.csv: examples/deposit.py | .venv/product
	$(BIN)/python $< $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/product
