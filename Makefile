# Every target sets up what it needs. PYTHON=/path/to/python chooses the interpreter.
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

# A folder of the public studies' files, used in place of a download where it exists.
LOCAL_DATA := $(wildcard ../shared/data/original)
ifneq ($(LOCAL_DATA),)
export RATERLENS_DATA ?= $(abspath $(LOCAL_DATA))
endif
VIPER ?= $(wildcard ../shared/data/viper.csv)

.PHONY: install demo test lint validate notebooks bench data clean

install: $(READY)

$(READY): pyproject.toml
	@python="$$(sh scripts/find-python.sh $(PYTHON))" && "$$python" -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --compile --editable ".[dev]"
	@touch $@

demo: $(READY)
	$(BIN)/raterlens demo

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(READY)
	$(BIN)/pytest -m validation
	$(BIN)/python -m validation $(SECTIONS) $(if $(VIPER),--viper $(VIPER))

notebooks: $(READY)
	$(BIN)/python scripts/run_notebooks.py $(if $(QUICK),--quick)

bench: $(READY)
	$(BIN)/python benchmarks/default_fit.py

data: $(READY)
	$(BIN)/python -c "from raterlens.data.downloads import fetch_all; fetch_all()"

clean:
	rm -rf $(VENV) build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis
