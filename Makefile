PYTHON ?= python3
BIN := .venv/bin
CORE := .venv/.core
INSTALLED := .venv/.installed
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist worksteal
PAGES := README.md CHANGELOG.md CITATION.cff LICENSE docs examples baselines benchmarks mgmw_gym/io/builtin

.PHONY: install demo test test-long test-ecosystem test-lowest lint docs

install: $(INSTALLED)

# The package alone, which needs no torch
$(CORE): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --prefer-binary -e .
	touch $@

$(INSTALLED): $(CORE) constraints.txt
	$(BIN)/python -m pip install --quiet -c constraints.txt torch
	$(BIN)/python -m pip install --quiet --prefer-binary -c constraints.txt -e ".[dev]"
	@# PettingZoo declares that it needs a Python below 3.15, but it runs there. Elsewhere this does nothing.
	$(BIN)/python -m pip install --quiet --ignore-requires-python --no-deps "pettingzoo>=1.25"
	touch $@

demo: $(CORE)
	$(BIN)/mgmw train star --load 0.9 --out runs/demo-$$(date +%Y%m%d-%H%M%S)

test: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not long"

test-long: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m long

test-ecosystem:
	$(PYTHON) -m venv .venv-ecosystem
	.venv-ecosystem/bin/python -m pip install --quiet -c constraints.txt -e ".[ecosystem]"
	.venv-ecosystem/bin/python -m pytest -q -o filterwarnings=error::mgmw_gym.ModelWarning tests/ecosystem

test-lowest:
	$(PYTHON) -m venv .venv-lowest
	grep -oE '[a-z0-9-]+>=[0-9.]+' pyproject.toml | grep -v hatchling | sed 's/>=/==/' > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet -c constraints.txt -c .venv-lowest/lowest.txt -e ".[dev]"
	OMP_NUM_THREADS=1 .venv-lowest/bin/python $(PYTEST) -m "not long"

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(INSTALLED)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[docs]"
	rm -rf build/pages && mkdir -p build/pages
	tar -cf - --exclude __pycache__ $(PAGES) | tar -xf - -C build/pages
	$(BIN)/zensical build --strict --clean
	$(BIN)/python -m pytest -q tests/test_manual.py -k links_to_files
