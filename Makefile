PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := @$(BIN)/python scripts/install.py

.PHONY: run drill test test-slow test-drills test-docker test-kubernetes verify bench figure lint base-image tools

run: $(VENV)/.run  ## the default scenario; ARGS="loop-stressed --on sim" for another
	$(BIN)/loopbed run $(ARGS)

drill: $(VENV)/.run  ## a small real service, broken on purpose and judged
	$(BIN)/loopbed run examples/drills/python/shop.yaml --system examples/drills/python/system.yaml $(ARGS)

test: $(VENV)/.dev  ## compiles first, since the tests start hundreds of processes
	@$(BIN)/python -m compileall -q core node broker orchestrator analysis drills loopbed
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

test-slow:  ## kills, restarts and live pages
	$(MAKE) test ARGS="-m slow $(ARGS)"

test-drills:  ## on real processes, apart from the tests that load the machine
	$(MAKE) test ARGS="-m drills $(ARGS)"

test-docker: $(VENV)/.dev  ## on real containers; needs `make base-image tools` first
	$(BIN)/pytest -m 'docker and not verify' $(ARGS)

test-kubernetes: $(VENV)/.dev  ## on a real cluster; needs `make tools` first
	$(BIN)/pytest -m 'kubernetes and not verify' $(ARGS)

verify: $(VENV)/.dev  ## the long studies
	$(BIN)/pytest -m verify -s $(ARGS)

bench: $(VENV)/.dev  ## ratios to the SimPy baseline; ARGS="speed" for one group, or "--against COMMIT"
	$(BIN)/python benchmarks/bench.py $(ARGS)

# A scenario, the key that it sweeps, and the name of the figure.
draw = out=$$(mktemp -d) && $(BIN)/loopbed run $(1) --on sim --seed 1 --no-report --out $$out \
	  && $(BIN)/loopbed report $$out --figures png \
	  && cp $$out/figures/sweep-$(2)-unavailability.png docs/figures/$(3).png && rm -r $$out

figure: $(VENV)/.run  ## the figures in the docs
	$(call draw,loop-tables,delay,unavailability)
	$(call draw,cable-cuts,topology,cable-cuts)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

base-image: | $(BIN)/python  ## the image loopbed-base, for builds with no registry
	scripts/base-image $(BIN)/python

tools: .tools/bin/kubelet  ## Compose v2, actionlint and Kubernetes from conda-forge, for the tests

.tools/bin/kubelet:
	micromamba create --quiet --yes --prefix $(CURDIR)/.tools --channel conda-forge docker-compose=2.40.1 actionlint=1.7.12 \
	  kubernetes-server=1.34.3 kubernetes-node=1.34.3 kubernetes-client=1.34.3

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "loopbed needs Python 3.11+: try make PYTHON=python3.11")'
	$(PYTHON) -m venv --clear $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ $(VENV)/.run
