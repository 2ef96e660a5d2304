PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo test lint slow-test wheel-test

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[train,dask,dev]'
	touch $@

# Trains a guided PPO agent, or goes on with the one that is there, and ranks it against PMC.
demo: install
	$(BIN)/cvno train --out runs/demo --steps 1000000 $(if $(wildcard runs/demo/run.json),--resume)
	$(BIN)/cvno compare runs/demo --no-shipped --out results/demo

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy

# Runs the examples and the notebook, and the tests that train for real or start a cluster.
slow-test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile -m slow

# Installs the built wheel, and the git URL, into new environments outside the checkout.
wheel-test: install
	$(BIN)/pytest --quiet -m packaging
