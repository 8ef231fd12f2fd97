# Each target fetches what it needs (libtorch, Postgres, Python tools) into the user's cache, once.
.PHONY: build reader run demo data test test-real test-e2e lint licences bench models gate constants accuracy papers libtorch postgres
.DEFAULT_GOAL := build

TARGET := $(or $(CARGO_TARGET_DIR),target)
HEARTGATE := $(TARGET)/release/heartgate
# Tests use the release profile too: the signal code needs it, and libtorch's bindings are then built once.
TOOLS = "$$(scripts/python-env tests/requirements.txt)"
# The unpacked data sets, for the targets that need real recordings.
DATA ?= data

libtorch:
	@[ -z "$$LIBTORCH" ] || exit 0; folder=$$(scripts/libtorch) || exit; \
	if [ "$$(readlink .libtorch)" != "$$folder" ]; then \
	  [ ! -L .libtorch ] || cargo clean --release -p torch-sys; ln -sfn "$$folder" .libtorch; \
	fi

postgres:
	@scripts/postgres >/dev/null

build: libtorch
	cargo build --release --locked

# It needs neither libtorch nor Postgres.
reader:
	cargo build --release --locked --package heartgate-reader --examples
	ln -f $(TARGET)/release/examples/heartgate-reader $(TARGET)/release/

run: build postgres
	$(HEARTGATE) serve

# MANIFEST=path uses real people. KEEP=1 leaves the server up.
demo: build postgres
	$(HEARTGATE) demo $(if $(MANIFEST),--data "$(MANIFEST)") $(if $(KEEP),--keep)

test: libtorch postgres
	cargo test --release --locked
	cargo test --release --locked --package heartgate-reader

data:
	python3 scripts/fetch_data.py "$(DATA)"

# Without the sets that `make data` cannot fetch, these are the tests that can run.
OPEN_TESTS = the_detector_finds the_gate_refuses_noisy two_leads_keep fresh_recordings over_verified_tls
test-real: libtorch postgres
	@[ -d "$(DATA)/mitdb" ] || { echo "There are no data sets in $(DATA). Run: make data" >&2; exit 1; }
	@[ -d "$(DATA)/heartprint" ] || echo "NOT RUN: the tests that need more than PhysioNet's sets." >&2
	HEARTGATE_TEST_DATA="$$(realpath "$(DATA)")" cargo test --release --locked -- --ignored --nocapture \
	  $$([ -d "$(DATA)/heartprint" ] || echo $(OPEN_TESTS))

test-e2e: build reader postgres node_modules
	HEARTGATE_TEST_DATA="$$(realpath "$(DATA)")" $(TOOLS)/pytest

node_modules: package-lock.json
	npm ci --no-audit --no-fund
	@touch $@

lint: libtorch node_modules
	cargo fmt --check --all
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	cargo clippy --release --locked --all-targets -- -D warnings
	cargo clippy --release --locked --all-targets --package heartgate-reader -- -D warnings
	cargo clippy --locked --lib --examples --manifest-path fuzz/Cargo.toml -- -D warnings
	$(TOOLS)/ruff check
	$(TOOLS)/ruff format --check
	$(TOOLS)/mypy
	npx tsc
	npx tsc --project examples
	npx biome ci --error-on-warnings

licences:
	"$$(scripts/cargo-deny)" --workspace --locked check licenses bans sources

# SOAK=0 skips the ten-minute soak.
SOAK ?= 600
bench: build postgres
	load=$$(cargo build --release --locked --bench load --message-format json | sed -n 's/.*"executable":"\([^"]*\/load-[^"]*\)".*/\1/p') && \
	"$$(scripts/python-env benches/requirements.txt)/python" benches/run.py $(HEARTGATE) "$$load" $(SOAK)

# The twin is blstm without Heartprint's `test` people and the three clinics, so that it can be measured on them.
# `make -j2 models` trains two at a time. A set that is not in DATA is left out, with a warning.
with = $(if $(shell ls -d "$(DATA)/$(2)" 2>/dev/null),$(1) "$(DATA)/$(2)",$(warning $(2) is not in $(DATA): this model will be worse than the shipped one))
TRAIN = OMP_NUM_THREADS=1 $(HEARTGATE) train --any-sensor --out models/$*.safetensors \
  --data "$(DATA)/ptbxl" --data "$(DATA)/cinc2017" $(call with,--data,sensors/cybhi_short)
CLINICS = $(foreach set,ptbdb cipa staff3,$(call with,--train-on,sensors/$(set)))
model-blstm: RECIPE = --network blstm $(call with,--train-on-all,heartprint) $(CLINICS)
model-blstm-twin: RECIPE = --network blstm $(call with,--train-on,heartprint)
model-bgru: RECIPE = --network bgru $(call with,--train-on,heartprint) $(CLINICS)

model-%: build
	$(TRAIN) $(RECIPE)
models: model-blstm-twin model-blstm model-bgru

gate: build
	$(HEARTGATE) train-gate --out models/heartbeat.f32 $(foreach set,ptbxl cinc2017 heartprint,--data "$(DATA)/$(set)") \
	  $(foreach noise,em ma bw,--noise "$(DATA)/nstdb/$(noise).hea")

constants: build
	$(HEARTGATE) fit-constants --model models/blstm-twin.safetensors \
	  $(foreach set,$(DATA)/heartprint $(DATA)/ptbxl $(wildcard $(DATA)/sensors/*/),--data "$(set)")
	$(HEARTGATE) fit-constants --model models/blstm-twin.safetensors --leads I,II \
	  $(foreach set,ptbxl senssmart sensors/usst,--data "$(DATA)/$(set)")

accuracy: build
	python3 scripts/accuracy.py $(HEARTGATE) "$(DATA)"

papers: build
	python3 scripts/papers.py $(HEARTGATE) "$(DATA)"
