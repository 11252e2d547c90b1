# Every target installs what it needs first. `make help` lists them.

PYTHON ?= python3
TOPO ?= manhattan4
# Tests at a time. Many of them wait for traffic, so this may exceed the cores.
JOBS ?= 3
BIN := .venv/bin
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --editable
EMULATION_PROGRAMS := unshare:util-linux ip:iproute2 mnexec:mininet ifconfig:net-tools

# A value reaches the command through the environment, so that quotes, spaces and $ in it stay text.
SETTINGS := TOPO SOLVER REPLICAS SYNC STALENESS SCHEME TRAFFIC SEED TARGET DURATION LINK RUNS
$(foreach name,$(SETTINGS),$(eval override $(name) := $$(value $(name))))
export $(SETTINGS)
flag = $(if $($(2)),--$(1)="$$$(2)")
FLAGS = $(strip $(call flag,solver,SOLVER) $(call flag,max-replicas,REPLICAS) $(call flag,sync-rate,SYNC) \
	$(call flag,traffic,TRAFFIC) $(call flag,seed,SEED) $(call flag,target,TARGET) $(call flag,duration,DURATION) \
	$(call flag,link,LINK) $(call flag,staleness,STALENESS) $(call flag,scheme,SCHEME))

.PHONY: help install emulate cli test quick lint bench study p4 system cli-tools

help: ## List the targets
	@sed -n 's/^\([a-z0-9]*\):.*## /\1\t/p' Makefile | expand -t 10

install: .venv/.installed ## Create .venv with the p4replica command

emulate: system install ## Plan, run and measure. Takes TOPO SOLVER REPLICAS SYNC STALENESS SCHEME TRAFFIC SEED TARGET DURATION LINK
	@$(BIN)/p4replica emulate "$$TOPO" $(FLAGS)

cli: cli-tools install ## Open the Mininet CLI on the running network. Takes the same
	@$(BIN)/p4replica emulate "$$TOPO" $(FLAGS) --cli

test: cli-tools .venv/.developing ## Run the tests, on BMv2 too where it is on PATH
	$(BIN)/pytest -n $(JOBS) --dist worksteal -m 'not alone'
	$(if $(shell command -v simple_switch_grpc),$(BIN)/pytest -m alone)

quick: lint ## Run the lint and the tests that need no emulation and little time
	$(BIN)/pytest -q -n auto --dist worksteal -m 'not emulation and not slow'

lint: .venv/.developing ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: system .venv/.developing ## Measure speed, recovery and accuracy. ONLY=planner runs one part
	$(BIN)/python -m bench $(ONLY)

study: system .venv/.studying ## Reproduce the paper into results/. RUNS=1000 is the paper's setting
	@$(BIN)/p4replica study all --out results $(call flag,runs,RUNS) $(call flag,seed,SEED)

p4: install ## Recompile the P4 program; needs p4c
	$(BIN)/python -m p4replica.p4.build

system:
	@scripts/system-packages $(EMULATION_PROGRAMS)

cli-tools:
	@scripts/system-packages $(EMULATION_PROGRAMS) ping:iputils-ping iperf:iperf tcpdump:tcpdump

$(BIN)/pip:
	@scripts/system-packages $(PYTHON):python3
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "error: p4replica needs Python 3.10 or later; set PYTHON=")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/system-packages :python3-venv
	$(PYTHON) -m venv .venv

.venv/.installed: setup.cfg | $(BIN)/pip
	@echo "installing p4replica into .venv, which takes a minute" >&2
	@$(PIP_INSTALL) . >&2
	@touch $@

.venv/.studying: setup.cfg | $(BIN)/pip
	@echo "installing p4replica and the Topology Zoo into .venv, which takes a minute" >&2
	@$(PIP_INSTALL) '.[topohub]' >&2
	@touch $@ .venv/.installed

.venv/.developing: setup.cfg | $(BIN)/pip
	@echo "installing p4replica and its test tools into .venv, which takes a minute" >&2
	@$(PIP_INSTALL) '.[dev]' >&2
	@touch $@ .venv/.installed .venv/.studying
