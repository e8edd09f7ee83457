PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start hundreds of processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := pytest -q -n 2 --dist worksteal

.PHONY: run test quick test-oldest lint docs reference benchmarks published

run: $(VENV)/.run
	$(BIN)/simstudy run credit-supply

test: lint
	$(BIN)/$(PYTEST)

# For use while editing: every built-in's stored numbers, and the tests of the core that start no cluster.
# Add those of the part that you are changing, as in `make quick TESTS=tests/estimators/sign`.
quick: lint
	$(BIN)/$(PYTEST) $(TESTS) tests/test_architecture.py tests/promises/test_revisions.py \
		tests/promises/test_surface.py tests/estimators/svar tests/simstudy/fitting tests/simstudy/models \
		tests/simstudy/study

# The tests at the lowest version of each dependency that pyproject.toml allows. It needs Python 3.11.
test-oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(VENV)-oldest/oldest.txt
	$(VENV)-oldest/bin/python -m pip install --quiet --upgrade pip
	$(VENV)-oldest/bin/python -m pip install --quiet -r $(VENV)-oldest/oldest.txt --editable . \
		build cryptography hypothesis pytest pytest-xdist 'setuptools>=77'
	$(VENV)-oldest/bin/$(PYTEST) $(TESTS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict simstudy dgp estimators

docs: reference
	$(BIN)/python -m sphinx --quiet --fail-on-warning --nitpicky --fresh-env --conf-dir docs/tools . build/docs
	@echo "Open build/docs/index.html"

reference: $(VENV)/.test
	$(BIN)/python docs/tools/make_reference.py

benchmarks: $(VENV)/.test
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python -m benchmarks

published: $(VENV)/.run
	$(BIN)/python -m results.published $(if $(DATA),--data $(DATA))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ $(VENV)/.run
