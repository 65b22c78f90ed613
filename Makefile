PYTHON ?= python3
PIP = .venv/bin/python -m pip install --quiet --disable-pip-version-check
# Only `make lint` needs Node.js. With a Biome of your own: make lint BIOME=biome
BIOME ?= npx --yes @biomejs/biome@2.6.9

# Where Linux has the tool, the server also stops when make itself is killed.
WITH_MAKE = $(shell setpriv --pdeathsig TERM true 2>/dev/null && echo setpriv --pdeathsig TERM)

.PHONY: run kernels test quick lint install bench

run: install
	@exec $(WITH_MAKE) .venv/bin/bao serve

# Else each of the processes that the tests start at once would compile them.
kernels: .venv/installed
	@.venv/bin/python -m optimizer.fmo.warm_up

# A file's tests stay in one process, so that a site which they share starts only once.
# Three keep two cores busy, as many tests wait for a server; more BLAS threads would only spin.
test: .venv/installed-dev kernels
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest \
		--numprocesses=3 --dist=loadfile --no-loadscope-reorder --durations=10

# The library's tests that make no plans: no server, browser or compiled kernel.
QUICK = model anatomy matching analysis search formats/test_records.py formats/test_upgrades.py
quick: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest --numprocesses=2 $(addprefix tests/optimizer/,$(QUICK))

lint: .venv/installed-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	$(BIOME) lint --error-on-warnings static
	.venv/bin/lint-imports --no-cache --no-logo
	.venv/bin/mypy

bench: .venv/installed .venv-peer/installed
	.venv/bin/python -m benchmarks.solver
	.venv/bin/python -m benchmarks.peer_speed
	.venv/bin/python -m benchmarks.scaling

install: .venv/installed

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
		echo "BAO Planner needs Python 3.11 or later; name one, as in: make run PYTHON=python3.12"; \
		exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: requirements.txt pyproject.toml | .venv/bin/pip
	@echo "Installing BAO Planner into .venv; the first time takes a minute or two."
	@$(PIP) -r requirements.txt --editable .
	@touch $@

.venv/installed-dev: requirements-dev.txt .venv/installed
	@echo "Installing the test tools."
	@$(PIP) -r requirements-dev.txt
	@touch $@

.venv-peer/installed: benchmarks/peer/requirements.txt
	@echo "Installing pyRadPlan into .venv-peer, for the benchmarks alone."
	$(PYTHON) -m venv .venv-peer
	@.venv-peer/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@

.venv-ompmc/installed: benchmarks/peer/ompmc.txt
	@echo "Installing ompmc into .venv-ompmc, for the benchmarks alone."
	$(PYTHON) -m venv .venv-ompmc
	@.venv-ompmc/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@
