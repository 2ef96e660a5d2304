PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt

# pip leaves each module to be compiled when it is first imported, which saves a minute.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo benchmark model-free ablation survey test lint kernels slow-test wheel-test release-test docs

install: .venv/installed

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# All that the tests need.
.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing, which takes a minute or more" >&2
	$(PIP) --editable '.[train,pettingzoo,dask,dev]'
	touch $@ .venv/installed-for-training

.venv/installed-for-training: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing, which takes a minute or more" >&2
	$(PIP) --editable '.[train]'
	touch $@

# Trains a guided PPO agent, or goes on with the one that is there, and ranks it against PMC.
demo: .venv/installed-for-training
	$(BIN)/cvno train --out runs/demo $(if $(wildcard runs/demo/run.json),--resume,--steps 200000 --checkpoints 2)
	$(BIN)/cvno compare runs/demo --no-shipped --out results/demo

# Trains five seeds of the default agent on each task, compares them, and renews the stored results
# and the manual's tables. It goes on where it stopped. TASKS=hidden chooses the tasks.
TASKS := paper multi markov hidden deadline duopoly
benchmark: .venv/installed-for-training
	set -e; for task in $(TASKS); do \
		$(BIN)/cvno sweep --scenario $$task --seeds 0 1 2 3 4 --out runs/benchmark/$$task; \
		$(BIN)/cvno compare runs/benchmark/$$task --out results/benchmark/$$task; \
		mkdir -p train/benchmark/$$task; \
		cp results/benchmark/$$task/results.json train/benchmark/$$task; \
	done
	$(BIN)/python docs/blocks.py

# Does the same for the learners of the model-free track.
model-free: .venv/installed-for-training
	OMP_NUM_THREADS=1 $(BIN)/python train/model_free.py $(TASKS)
	OMP_NUM_THREADS=1 $(BIN)/python train/model_free.py $(TASKS) --held-out
	$(BIN)/python docs/blocks.py

# Tunes and trains the learners of docs/aids.md, and renews that page. It goes on where it stopped.
ablation: .venv/installed-for-training
	OMP_NUM_THREADS=1 $(BIN)/python train/examples/ablation.py
	cp $(addprefix results/ablation/,scores/results.json curves/curves.json trials.json) train/benchmark/ablation
	cp results/ablation/curves/curves.png docs/figures/aids.png
	$(BIN)/python docs/blocks.py

# Trains with the defaults on eighteen scenarios. Flags go in SURVEY, as in SURVEY="--seed 1".
survey: .venv/installed-for-training
	OMP_NUM_THREADS=1 $(BIN)/python train/survey.py $(SURVEY)

test: install
	$(MAKE) --jobs 2 lint kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy

# Compiles the largest kernels, or both of pytest's workers would.
kernels: install
	$(BIN)/python -c 'from cvno_baselines import PMC, record; record(PMC("small", 40, False), "small", slots=1)'

# Runs the examples and the notebook, and the tests that train, simulate at length or start a cluster.
slow-test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile -m 'slow and not release'

# Installs the built wheel into a new environment outside the checkout.
wheel-test: install
	$(BIN)/pytest --quiet -m 'packaging and not release'

# Runs what takes too long for CI: long training and tuning, the survey, and the other installations.
release-test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 -m release

# Builds the manual into site/, and fails on a broken link. Its search needs `mkdocs serve`.
docs: install
	$(PIP) --editable '.[docs]'
	$(BIN)/mkdocs build
