# Needs only Python 3.11+ and make. Each target installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
COMPILE := $(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--generate-hashes --no-header --no-annotate
BENCHMARKS ?= $(basename $(notdir $(shell grep -l '^if __name__' benchmarks/*.py)))
UPLOT_VERSION ?= 1.6.32

.PHONY: run test lint openapi benchmarks lock chart-library

run: $(VENV)/.installed
	$(BIN)/creditloss serve $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

openapi: $(VENV)/.installed-dev
	$(BIN)/python -m tests.promises.openapi $(ARGS)

benchmarks: $(VENV)/.installed-peers
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

lock: $(VENV)/.created
	$(INSTALL) uv
	$(COMPILE) --output-file requirements.lock $(ARGS)
	$(COMPILE) --group dev --constraint requirements.lock --output-file requirements-dev.lock $(ARGS)

# The one target that needs npm, and GNU tar.
chart-library:
	cd app/dashboard/static/vendor/uplot && archive=$$(npm pack --silent uplot@$(UPLOT_VERSION)) && \
		tar --extract --touch --file $$archive --transform 's|.*/||' package/LICENSE \
		package/dist/uPlot.iife.min.js package/dist/uPlot.min.css && rm $$archive

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed. Name it with: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/.installed: $(VENV)/.created requirements.lock pyproject.toml
	$(INSTALL) --require-hashes --requirement requirements.lock
	$(INSTALL) --no-deps --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed requirements-dev.lock
	$(INSTALL) --require-hashes --requirement requirements-dev.lock
	touch $@

# What the benchmarks compare with. Their own pins conflict with ours, and are not needed here.
$(VENV)/.installed-peers: $(VENV)/.installed-dev
	$(INSTALL) --no-deps creditriskengine==0.31.0 transitionMatrix==0.5.1
	touch $@
