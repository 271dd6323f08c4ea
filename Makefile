# Every target first installs what it needs into .venv. Choose the interpreter with PYTHON=.
PYTHON ?= python3
VENV ?= .venv
EXPERIMENT ?= experiment.yaml

PY := $(VENV)/bin/python
INSTALL := $(PY) -m pip install --quiet --constraint tested-versions.txt

.PHONY: run test lint validate test-manual docs pictures site benchmark

run: $(VENV)/installed
	$(PY) -m pipeline run "$(EXPERIMENT)"

test: $(VENV)/installed-dev
	$(PY) -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/installed-dev
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

validate: $(VENV)/installed
	$(PY) -m pipeline validate

# Checks the site, follows the guides, and runs every sample and a shortened form of every example.
test-manual: site
	$(PY) -m pytest -m manual --numprocesses 2 --maxschedchunk 1

# Writes the generated tables of the docs anew.
docs: $(VENV)/installed
	$(PY) docs/tools/write_settings.py docs
	$(PY) docs/tools/write_validation.py

# Draws the pictures of the docs anew. The screenshots need Chromium.
pictures: $(VENV)/installed-dev
	$(PY) docs/tools/pictures.py

# Any warning, such as a broken link, is an error.
site: $(VENV)/installed-dev
	$(PY) -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir .site-cache . site

# PyDSM is GPL and only a yardstick, so it is no dependency. It needs gcc and libopenblas-dev.
benchmark: $(VENV)/installed
	$(INSTALL) pydsm
	$(PY) -m benchmarks

$(VENV)/installed: pyproject.toml tested-versions.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml tested-versions.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable ".[dev,docs,mountainsort5]"
	touch $(VENV)/installed $@
