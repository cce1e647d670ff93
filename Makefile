# Each target does its own set-up: Python packages go to .venv, R packages to .rlib.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

export PATH := $(BIN):$(PATH)
export MICBIO_PYTHON := $(BIN)/python
export R_LIBS := $(abspath .rlib)$(if $(R_LIBS),:$(R_LIBS))
ifdef MICBIO_DATA
override MICBIO_DATA := $(abspath $(MICBIO_DATA))
export MICBIO_DATA
endif

.PHONY: demo test lint test-python test-lowest test-r r-package r-tarball docs vignettes benchmarks clean

demo: $(VENV)/.core
	$(BIN)/micbio demo --out demo

# R's check keeps one core busy for minutes, so the shorter jobs run beside it.
test: r-package
	$(MAKE) --jobs=2 --output-sync --old-file=r-package test-r lint test-lowest
	$(MAKE) --old-file=r-package test-python

# lintr looks names up in the installed R package.
lint: r-package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	Rscript tools/lint.R

# One BLAS thread for each test process, since the processes already fill the cores.
test-python: r-package
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# What touches the libraries most, at their lowest declared versions. That numba needs its own cache.
test-lowest: $(VENV)-lowest/.ready
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(VENV)-lowest/kernels $(VENV)-lowest/bin/pytest -q \
		-n 2 --dist worksteal tests/io tests/problem tests/results tests/test_cli.py \
		tests/test_pl.py tests/test_estimators.py tests/test_tl.py tests/core/test_interactions.py

# R CMD check on the built tarball runs testthat, the examples and the vignette.
test-r: $(VENV)/.test
	sh tools/check-r-package.sh

r-package: $(VENV)/.test
	R CMD INSTALL --library=.rlib R

r-tarball: $(VENV)/.test
	sh tools/r-tarball.sh

docs: $(VENV)/.test
	$(BIN)/mkdocs build --strict

vignettes: r-package
	$(BIN)/python vignettes/render.py

benchmarks: $(VENV)/.benchmarks r-package
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) $(VENV)-lowest .rlib build demo site

$(VENV)/.core: pyproject.toml setup.py
	sh tools/make-venv.sh "$(PYTHON)" "$(VENV)"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test: $(VENV)/.core R/DESCRIPTION tools/system-packages.sh
	mkdir -p .rlib
	sh tools/system-packages.sh test
	$(BIN)/python -m pip install --quiet --editable ".[test]" "$$(Rscript tools/rpy2-version.R)"
	touch $@

$(VENV)-lowest/.ready: $(VENV)/.test
	sh tools/make-venv.sh "$(PYTHON)" "$(VENV)-lowest"
	$(BIN)/python tools/lowest-versions.py >$(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/pip install --quiet --constraint $(VENV)-lowest/constraints.txt \
		--editable ".[all]" bed-reader "mudata<0.4" pytest pytest-xdist statsmodels
	touch $@

$(VENV)/.benchmarks: $(VENV)/.test
	sh tools/system-packages.sh benchmarks
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	touch $@
