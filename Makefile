PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-browser test-postgres test-ray test-oldest test-newest lint

demo: $(VENV)/.product
	$(BIN)/woatune tune diabetes --model svr --trials 30

test: $(VENV)/.dev
	$(BIN)/python $(PYTEST)

test-slow: $(VENV)/.dev
	$(BIN)/python $(PYTEST) -m slow

# Needs `chromium` on the PATH, or the browser of `playwright install chromium`.
test-browser: $(VENV)/.dev
	$(BIN)/python -m pytest -m browser

# Needs PostgreSQL's server programs. The tests start a server of their own, on loopback.
test-postgres: $(VENV)/.dev
	$(BIN)/python -m pytest -m postgres

# Runs the Ray Tune example on a Ray of its own, on loopback.
test-ray: $(VENV)/.ray
	$(BIN)/python -m pytest -m ray

# Installs from a built wheel, so it also tests the packaging.
test-oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	$(PYTHON) .ci/oldest.py > $(VENV)-oldest/constraints.txt
	rm -rf build
	$(VENV)-oldest/bin/pip install --quiet -c $(VENV)-oldest/constraints.txt '.[dev]'
	$(VENV)-oldest/bin/python -P $(PYTEST)

# The newest Python that the dependencies support. It also resumes a checkpoint of Python 3.11.
test-newest:
	$(NEWEST_PYTHON) -m venv --clear $(VENV)-newest
	rm -rf build
	$(VENV)-newest/bin/pip install --quiet '.[dev]'
	$(VENV)-newest/bin/python -P $(PYTEST)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@# import-linter needs the packages laid out as they install.
	rm -rf build/layers && mkdir -p build/layers
	cp -R woatune build/layers && cp -R integrations benchmarks build/layers/woatune
	cd build/layers && $(abspath $(BIN))/lint-imports --no-cache ../../pyproject.toml

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@ $(VENV)/.product

$(VENV)/.ray: $(VENV)/.dev
	$(BIN)/pip install --quiet -e '.[ray]'
	touch $@
