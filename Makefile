PYTHON ?= python3
BIN := .venv/bin
# The tests run in several processes, whose BLAS threads would only compete for the cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile
GMSH_LIBRARIES := libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1

.PHONY: demo test test-slow test-all lint docs gallery benchmark gmsh-libraries chromium

demo: .venv/installed gmsh-libraries
	$(BIN)/emdesign run electromagnet

test: .venv/installed-dev gmsh-libraries
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev gmsh-libraries
	$(PYTEST) -m slow

test-all: .venv/installed-dev gmsh-libraries
	$(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check_docstrings.py
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site that starts at build/docs/index.html. Any warning fails the build.
docs: .venv/installed-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/docs

benchmark: .venv/installed-benchmark gmsh-libraries
	$(BIN)/python -m benchmarks.replay

# assembly, scaling, regions, eddy_currents, race, gradients, runs or optimizers
benchmark-%: .venv/installed-benchmark gmsh-libraries
	$(BIN)/python -m benchmarks.$*

gallery: .venv/installed gmsh-libraries
	$(BIN)/python -m benchmarks.studies

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "emdesign needs Python 3.11 or later; name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

# On Linux gmsh links to graphics libraries, even where there is no display.
gmsh-libraries: .venv/installed
	@$(BIN)/python -c 'import gmsh' 2>/dev/null && exit 0; \
	$(BIN)/python -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("gmsh"))' || \
		{ echo "gmsh has no wheel for this processor: see docs/start/installing.md"; exit 1; }; \
	if [ "$$(id -u)" = 0 ]; then root=env; else root="sudo -n"; fi; \
	if command -v apt-get >/dev/null && $$root true 2>/dev/null; then \
		echo "Installing the system libraries that gmsh needs"; \
		$$root apt-get update -qq; \
		$$root apt-get install -qq --no-install-recommends $(GMSH_LIBRARIES) >/dev/null; \
	fi; \
	$(BIN)/python -c 'import gmsh' 2>/dev/null || { \
		echo "gmsh needs system libraries. Run this, or your system's equivalent, and try again:"; \
		echo "    sudo apt-get install $(GMSH_LIBRARIES)"; \
		exit 1; }

# The tests of the report drive it in a browser, and are skipped without one.
chromium:
	@for name in chromium chromium-browser google-chrome; do command -v $$name && exit 0; done; \
	if [ "$$(id -u)" = 0 ]; then root=env; else root="sudo -n"; fi; \
	$$root apt-get update -qq && \
	$$root apt-get install -qq --no-install-recommends chromium >/dev/null
