# Every target sets up what it needs. PYTHON=/path/to/python chooses the interpreter.
VENV := .venv
BIN := $(VENV)/bin
# The demo and the quick tests need less than the other targets, and so start sooner.
BASIC := $(VENV)/.installed-test
READY := $(VENV)/.installed-dev
PARALLEL := --numprocesses 2 --dist worksteal

# A folder of the public studies' files, used in place of a download where it exists.
LOCAL_DATA := $(wildcard ../shared/data/original)
ifneq ($(LOCAL_DATA),)
export RATERLENS_DATA ?= $(abspath $(LOCAL_DATA))
endif
TRUTH ?= $(wildcard ../shared/data/truth)
HTT ?= $(wildcard ../shared/data/htt.csv)
MITOSES ?= $(wildcard ../shared/data/mitotic_figures.csv)
SCORES ?= $(wildcard ../shared/data/scores)
CROWDS ?= $(wildcard ../shared/data/crowds)
CROWD ?= $(wildcard ../shared/data/crowd_adult.csv)

.PHONY: install demo test test-all lint validate notebooks bench docs lowest data clean

install: $(READY)

$(BASIC): pyproject.toml
	@python="$$(sh scripts/find-python.sh $(PYTHON))" && "$$python" -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	@touch $@

$(READY): $(BASIC)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@

demo: $(BASIC)
	$(BIN)/raterlens demo

test: $(BASIC)
	$(BIN)/pytest $(PARALLEL) -m "not slow and not validation"

test-all: test data
	RATERLENS_REQUIRE_DATA=1 $(BIN)/pytest $(PARALLEL) -m "slow and not validation"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[validate]"
	$(BIN)/pytest -m validation
	$(BIN)/python -m validation $(SECTIONS) $(if $(TRUTH),--truth $(TRUTH)) \
		$(if $(HTT),--htt $(HTT)) $(if $(CROWDS),--crowds $(CROWDS)) \
		$(if $(MITOSES),--mitoses $(MITOSES)) $(if $(SCORES),--scores $(SCORES))

notebooks: $(READY)
	$(BIN)/python scripts/run_notebooks.py $(if $(QUICK),--quick)

bench: $(READY)
	$(BIN)/python -m benchmarks $(PARTS) $(if $(CROWD),--crowd $(CROWD)) \
		$(if $(CROWD_PYTHON),--crowd-python $(CROWD_PYTHON))

docs: $(READY)
	$(BIN)/mkdocs build --strict
	@echo The manual is in build/site/index.html

lowest: $(READY)
	$(BIN)/python -m venv --clear build/lowest
	$(BIN)/python scripts/lower_bounds.py > build/lowest/bounds.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest/bounds.txt --editable ".[dev]"
	PYTENSOR_FLAGS=base_compiledir=$(abspath build/lowest/cache) \
		build/lowest/bin/pytest $(PARALLEL)

data: $(READY)
	$(BIN)/python -c "from raterlens.data.downloads import fetch_all; fetch_all()"

clean:
	rm -rf $(VENV) build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis
