# Paths stay relative, so that the project works in a folder with a space in its name.
PYTHON ?= $(firstword $(foreach name,python3 python3.14 python3.13 python3.12 python3.11 python,\
	$(shell $(name) -c 'import sys; sys.version_info < (3, 11) or print("$(name)")' 2>/dev/null)))
PINS := deploy/pins.txt
RUN := .venv/bin/python -m
INSTALL := $(RUN) pip install --quiet --disable-pip-version-check --constraint $(PINS) --editable
# Hundreds of processes load the source, so they must be allowed to cache it.
PYTEST := PYTHONDONTWRITEBYTECODE= $(RUN) pytest -n 3 --dist worksteal

.PHONY: demo install test test-slow test-deploy schedulers lint docs reference pins wheels

demo: install
	@$(RUN) calibrant demo

install: .venv/has-calibrant

test: .venv/has-test .venv/has-docs
	$(PYTEST) -m "not slow"

# Statistical checks, SSH and schedulers, services that are killed, and whole campaigns in a browser.
test-slow: .venv/has-test .venv/has-docs
	$(PYTEST) -m slow

# Grid Engine, HTCondor and Kubernetes for the slow tests, in ~/.cache/calibrant-tests.
schedulers:
	tests/support/schedulers/download.sh

# Installs, containers, systemd and Slurm, for real. It needs root and the network.
test-deploy: .venv/has-test .venv/has-test-deploy
	$(RUN) pytest tests/deploy/system

lint: .venv/has-lint
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	.venv/bin/lint-imports
	home=$$(mktemp -d) && trap 'rm -rf "$$home"' EXIT && \
		export CALIBRANT_HOME="$$home" CALIBRANT_DATABASE_URL= && \
		$(RUN) alembic upgrade head && $(RUN) alembic check

# Builds the manual, which the dashboard serves at /manual. A broken link is an error.
docs: .venv/has-docs
	$(RUN) tools.manual

# Rewrites the manual's pages of commands, keys and Python from the code.
reference: .venv/has-calibrant
	$(RUN) tools.reference

# Calibrant and all that it needs, for this Python and platform. An image's build also needs the
# `docs` extra, and the early releases of Python 3.11, such as Debian 12's, need async-timeout.
wheels: .venv/has-python
	rm -rf dist/wheels
	$(RUN) pip wheel --quiet --disable-pip-version-check --constraint $(PINS) \
		--wheel-dir dist/wheels '.[docs]' $$(grep -o '^async-timeout==[^ ]*' $(PINS))

# Pins the newest versions that pyproject.toml allows, for every supported Python.
pins: .venv/has-python
	$(RUN) pip install --quiet uv
	$(RUN) uv pip compile pyproject.toml --extra test --extra test-deploy --extra lint --extra docs \
		--universal --quiet --python-version 3.11 --no-header --no-annotate --upgrade --output-file $(PINS)

.venv/has-python:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed: make PYTHON=/path/to/python"; exit 1; }
	"$(PYTHON)" -m venv .venv
	@touch $@

.venv/has-calibrant: .venv/has-python pyproject.toml $(PINS)
	@echo "Installing Calibrant into .venv, which takes about a minute."
	@$(INSTALL) .
	@touch $@

.venv/has-test .venv/has-test-deploy .venv/has-lint .venv/has-docs: .venv/has-%: .venv/has-calibrant
	$(INSTALL) '.[$*]'
	@touch $@
