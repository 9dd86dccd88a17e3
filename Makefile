PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CONFIG ?= configs/quickstart.toml
SEEDS ?= 0:1000

.PHONY: run test test-generated test-long test-oldest lint bench results generated schema docs

run: $(VENV)/.installed
	$(BIN)/sncsim run $(CONFIG)

# Each worker starts on folders of its own, so that two seldom compile the same kernel. The tests
# start many commands, and without bytecode each would compile the source anew.
test: $(VENV)/.installed-dev
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-generated: $(VENV)/.installed-dev
	SNCSIM_SEEDS=$(SEEDS) OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto tests/generated

test-long: $(VENV)/.installed-dev $(VENV)/.installed-notebooks
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto -m long

# The tests on the lowest version of each dependency that pyproject.toml allows.
test-oldest:
	mkdir -p build
	sed -n '/^dependencies/,/^dev/s/.*"\([a-z0-9-]*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml \
		> build/oldest.txt
	$(MAKE) test VENV=build/oldest INSTALL_FLAGS="--constraint build/oldest.txt"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(BENCH)

# Runs each example afresh, and keeps its tables and PNG figures.
results: $(VENV)/.installed
	rm -rf build/results
	set -e; for config in configs/*.toml; do \
		name=$$(basename $$config .toml); from=build/results/$$name; to=results/examples/$$name; \
		rm -rf $$to; mkdir -p $$to; \
		if ! grep -q '^\[\[scheme' $$config; then \
			$(BIN)/sncsim recommend $$config --out $$from; \
			cp $$from/recommendation.csv $$from/recommendation.png $$to; continue; \
		fi; \
		$(BIN)/sncsim run $$config --out $$from; \
		for file in ber.csv sweep.csv ber.png bler.png papr.png spectrum.png sweep.png frontier.png mpr_map.png; do \
			if [ -f $$from/$$file ]; then cp $$from/$$file $$to; fi; \
		done; \
		if [ ! -f $$from/sweep.csv ]; then \
			cp $$from/*.csv $$to; sed 's|"$(CURDIR)/|"../../../|' $$from/summary.json > $$to/summary.json; \
		fi; \
	done
	$(BIN)/sncsim paper --plot results/examples/theorem.png > /dev/null

generated schema: $(VENV)/.installed
	$(BIN)/sncsim schema > docs/config.schema.json

# A searchable site, in build/site.
docs: $(VENV)/.installed-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	cp build/site/README.html build/site/index.html
	@echo "Open build/site/index.html"

$(BIN)/python:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'sncsim needs Python 3.11+')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(INSTALL_FLAGS) --editable ".[dev]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs $(VENV)/.installed-notebooks: $(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.installed
