PYTHON ?= python3
VENV ?= .venv
RANKS ?= $(shell n=$$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN); echo $$((n < 4 ? n : 4)))
BIN := $(VENV)/bin
MPIRUN := $(BIN)/mpirun -n $(RANKS) $(BIN)/python

.PHONY: run test test-slow lint bench paper

run: $(VENV)/.mpi
	$(MPIRUN) -m ga_mpi.run configs/quickstart.yaml
	$(BIN)/python -m analysis report runs/quickstart --trajectories 500

test: $(VENV)/.mpi $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m 'not slow'

# A third worker keeps the cores busy while Slurm's tests wait.
test-slow: $(VENV)/.mpi $(VENV)/.dev
	$(BIN)/python -m pytest -q -n 3 --dist loadgroup -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.equations
	$(BIN)/python -m benchmarks.crowds
	$(BIN)/python -m benchmarks.boxes lammps jax growth order
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.projection check
	$(BIN)/python -m benchmarks.overheads checks
	$(BIN)/python -m benchmarks.overheads growth

paper: $(VENV)/.mpi
	$(MPIRUN) -m analysis paper

# One stamp file for each extra of pyproject.toml.
$(VENV)/.mpi $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
