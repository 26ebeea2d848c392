PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-cluster test-opentrons lint bench docs clean

demo: .venv/has-dashboard  ## a simulated bench, with its dashboard; FLAGS=--once ends it after the verdict
	$(BIN)/aliquot demo $(FLAGS)

# Most of the time goes on waiting for simulated pans, so there are more workers than cores.
test: .venv/has-dashboard,test
	$(BIN)/pytest -n 4 --dist worksteal -m "not cluster"

test-cluster: .venv/has-dashboard,test,cluster  ## fail-over on three NATS servers
	$(BIN)/pytest -m cluster

test-opentrons: .venv/has-dashboard,test .venv-opentrons/ready  ## the curve's export in Opentrons' simulator
	OPENTRONS_PYTHON=.venv-opentrons/bin/python $(BIN)/pytest tests/*/opentrons_*proof.py

# Opentrons needs numpy below 2, so it has its own environment. Its 10.1 fails on import under Python 3.11.
.venv-opentrons/ready:
	$(PYTHON) -m venv .venv-opentrons
	.venv-opentrons/bin/pip install --quiet --disable-pip-version-check opentrons==9.0.0 paho-mqtt==1.6.1
	@touch $@

lint: .venv/has-dashboard,test,lint,bench
	.ci/lint

bench: .venv/has-bench  ## speed and memory, each beside its baseline
	$(BIN)/python -m benchmarks

docs: .venv/has-dashboard,test  ## the pages that are generated from the code
	$(BIN)/python -m tests.reference
	$(BIN)/python -m tests.clients.contract
	$(BIN)/python -m tests.metrology.validation

clean:
	rm -rf .venv .venv-opentrons build *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'Aliquot needs Python 3.11 or later. Name one: make PYTHON=python3.12'; exit 2; }
	@$(PYTHON) -m venv .venv || \
		{ rm -rf .venv; echo 'Python cannot make a virtual environment. On Debian: apt install python3-venv'; exit 2; }

.PRECIOUS: .venv/has-%
.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch '$@'
