# Each target installs what it needs into .tools, or names what it may not install.
PROVIDER ?= mock
FUZZ_SECONDS ?= 180
# Test processes. They spend much of their time waiting, so four suit two cores.
JOBS ?= 4
VENV := .tools/venv
PYTHON := PYTHONPATH=integration $(VENV)/bin/python
NEED := bash scripts/need
DENY := .tools/cargo-deny/bin/cargo-deny
# Cargo would take make's --jobs as its own limit.
unexport MAKEFLAGS MFLAGS

.PHONY: build image release reproducible demo reference quick test lint rust-test prepare programs integration mesh bench soak store-load fuzz rust

build: ## dist/oidc_gate.wasm
	bash scripts/wasm-cargo rustc --lib --crate-type cdylib --release --no-default-features
	mkdir -p dist
	install -m 644 target/wasm/wasm32-wasip1/release/oidc_gate.wasm dist/

image: build $(VENV)/ready ## dist/oidc-gate-image.tar, an OCI archive for Kubernetes
	$(PYTHON) scripts/image.py dist/oidc_gate.wasm dist/oidc-gate-image.tar

release: image reproducible rust $(DENY) ## dist/release, with all that is published
	$(DENY) --locked check licenses sources
	OIDC_GATE_RELEASE=1 RUSTFLAGS="--remap-path-prefix=$${CARGO_HOME:-$$HOME/.cargo}=/cargo" cargo build --locked --release
	rm -rf dist/release
	$(PYTHON) scripts/release.py dist/oidc_gate.wasm dist/oidc-gate-image.tar target/release/oidc-gate dist/release

reproducible: build ## builds the last commit in another directory, and compares the modules
	set -e; copy=$$(mktemp -d); trap 'rm -rf "$$copy"' EXIT; \
		git archive HEAD | tar -x -C "$$copy"; \
		$(MAKE) -C "$$copy" build; \
		cmp dist/oidc_gate.wasm "$$copy/dist/oidc_gate.wasm"

demo: build $(VENV)/ready ## Envoy, an app and a provider on this machine
	@exec env $(PYTHON) -m demo $(PROVIDER)

reference: rust ## docs/reference.md, from the doc comments in src/config
	cargo build --locked
	target/debug/oidc-gate schema --format markdown > docs/reference.md

quick: rust-test ## without Envoy
	cargo fmt --all --check

# Downloads and the linking of modules leave cores idle, so the checks without Envoy run beside them.
test: rust $(VENV)/ready ## everything that CI runs
	$(MAKE) --jobs 2 prepare lint rust-test
	$(MAKE) integration

lint: rust $(VENV)/ready $(DENY)
	$(DENY) --locked check licenses sources
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	bash scripts/wasm-cargo clippy --lib --no-default-features -- -D warnings
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

rust-test: rust
	cargo test --locked

prepare: build programs $(VENV)/ready
	$(PYTHON) -m harness.prepare

programs:
	$(NEED) chromium:chromium docker-compose:docker-compose openssl:openssl skopeo:skopeo wat2wasm:wabt

# With all targets, the command is the one that `cargo test` has built.
integration: build programs rust $(VENV)/ready
	cargo build --locked --all-targets
	$(PYTHON) -m pytest --numprocesses $(JOBS) --dist loadgroup $(ARGS)

mesh: build rust $(VENV)/ready ## on Kubernetes, under Envoy Gateway and Istio, in a network namespace; needs Go and micromamba
	$(NEED) bwrap:bubblewrap ip:iproute2 unshare:util-linux wat2wasm:wabt
	bash integration/mesh/build
	$(PYTHON) -c 'from mesh.control_planes import download; download()'
	cargo build --locked
	bash integration/mesh/isolated env $(PYTHON) -m pytest integration/mesh $(ARGS)

bench: build $(VENV)/ready ## against Envoy's native filters; ARGS="--only session" runs a part
	$(NEED) wrk:wrk taskset:util-linux wat2wasm:wabt
	$(PYTHON) -m bench $(ARGS)

soak: build $(VENV)/ready ## a million mixed requests with provider faults; then replicas, with faults in etcd and reloads
	$(PYTHON) -m soak $(ARGS)
	$(PYTHON) -m soak_replicas $(REPLICA_ARGS)

store-load: build $(VENV)/ready ## what replicas cost etcd
	$(PYTHON) -m store_load $(ARGS)

fuzz: ## each target for FUZZ_SECONDS
	$(NEED) c++:g++
	rustup run nightly rustc --version || rustup toolchain install nightly --profile minimal
	cargo fuzz --version || cargo install --locked cargo-fuzz
	set -e; for target in $$(cargo fuzz list); do \
		mkdir -p fuzz/corpus/$$target; \
		cargo +nightly fuzz run --sanitizer none --debug-assertions $$target \
			fuzz/corpus/$$target fuzz/seeds/$$target -- -max_total_time=$(FUZZ_SECONDS) -max_len=8192; \
	done

# The toolchain of rust-toolchain.toml, for native builds.
rust:
	@$(NEED) cc:gcc c++:g++
	@command -v cargo >/dev/null || { echo "Missing: Rust, from https://rustup.rs" >&2; exit 1; }
	@{ cargo clippy --version && cargo fmt --version; } >/dev/null 2>&1 || rustup toolchain install

# conda-forge has it built, which saves some minutes.
$(DENY): | rust
	if command -v micromamba >/dev/null; then \
		micromamba create --quiet --yes --prefix "$$(realpath -m .tools/cargo-deny)" --channel conda-forge cargo-deny=0.19.0; \
	else cargo install --locked --root .tools/cargo-deny cargo-deny@0.19.0; fi

$(VENV)/ready: integration/requirements.txt
	@python3 -c 'import ensurepip' 2>/dev/null || $(NEED) :python3-venv
	@python3 -c 'import sys; sys.exit("Missing: Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --requirement $<
	touch $@
