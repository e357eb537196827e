# Each target installs what it needs into .tools, or names what it may not install.
PROVIDER ?= mock
VENV := .tools/venv
PYTHON := PYTHONPATH=integration $(VENV)/bin/python
NEED := bash scripts/need

.PHONY: build demo test lint rust-test integration rust

build: ## dist/oidc_gate.wasm
	bash scripts/wasm-cargo rustc --lib --crate-type cdylib --release --no-default-features
	mkdir -p dist
	cp target/wasm/wasm32-wasip1/release/oidc_gate.wasm dist/oidc_gate.wasm

demo: build $(VENV)/ready ## Envoy, an app and a provider on this machine
	@exec env $(PYTHON) -m demo $(PROVIDER)

test: lint rust-test integration ## everything that CI runs

lint: rust $(VENV)/ready
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	bash scripts/wasm-cargo clippy --lib --no-default-features -- -D warnings
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

rust-test: rust
	cargo test --locked

integration: build $(VENV)/ready
	$(NEED) chromium:chromium docker-compose:docker-compose
	$(PYTHON) -m pytest $(ARGS)

# The toolchain of rust-toolchain.toml, for native builds.
rust:
	@$(NEED) cc:gcc
	@command -v cargo >/dev/null || { echo "Missing: Rust, from https://rustup.rs" >&2; exit 1; }
	@{ cargo clippy --version && cargo fmt --version; } >/dev/null 2>&1 || rustup toolchain install

$(VENV)/ready: integration/requirements.txt
	@python3 -c 'import ensurepip' 2>/dev/null || $(NEED) :python3-venv
	@python3 -c 'import sys; sys.exit("Missing: Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --requirement $<
	touch $@
