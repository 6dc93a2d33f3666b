# The targets that start from a bare machine.

SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
VENV = .venv
SERVER = PG_CONFIG='$(PG_CONFIG)' extension/with-server.sh

.PHONY: $(SELF_CONTAINED) packages

packages:
	@PG_CONFIG='$(PG_CONFIG)' SUDO='$(SUDO)' extension/install-packages.sh

ready: packages
	@$(MAKE) --silent all
	@$(SUDO) $(MAKE) --silent install PG_CONFIG='$(PG_CONFIG)'

$(VENV)/.built: extension/requirements.txt extension/requirements-dev.txt | packages
	rm -rf $(VENV)
	$(PLPYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --require-hashes $(addprefix -r ,$^)
	touch $@

demo: ready
	@$(SERVER) psql -X --echo-all --file examples/invoices.sql

psql: ready
	@$(SERVER) sh -c 'psql -X --echo-all --file examples/invoices.sql && psql'

lint: $(VENV)/.built
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

test: ready lint
	PG_CONFIG='$(PG_CONFIG)' $(VENV)/bin/pytest --numprocesses 2 $(PYTEST)

bench: ready $(VENV)/.built
	@$(SERVER) $(VENV)/bin/python bench/run.py $(BENCH)
