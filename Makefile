# Only Python 3.11+ and make are assumed; the first target run sets up .venv.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed
KERNELS := -c 'from sabrlmm_service.cli._servers import load_kernels; load_kernels("api", "worker")'

.PHONY: run test test-image test-lowest kernels lint format openapi manual typescript lock bench figures install

run: $(INSTALLED) ## Serve, and price a made-up example. Options: make run ARGS="--port 8001"
	$(BIN)/sabrlmm serve --demo $(ARGS)

test: kernels ## Options: make test ARGS="-k bermudan"
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

test-image: ## Needs root, buildah and debootstrap.
	.ci/image $(ARGS)

# With each of the project's own dependencies at the lowest version that pyproject.toml allows.
# The text of openapi.json varies with those versions, and is that of the locked ones.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip compile --quiet --python build/lowest --resolution lowest-direct --no-deps \
		pyproject.toml > build/lowest.txt
	$(BIN)/uv pip install --quiet --python build/lowest -c build/lowest.txt -e ".[test]"
	build/lowest/bin/python $(KERNELS)
	OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest -n 2 --dist loadgroup \
		-k "not committed_document" $(ARGS)

kernels: $(INSTALLED)
	$(BIN)/python $(KERNELS)

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/sabrlmm openapi --check openapi/openapi.json

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

openapi: $(INSTALLED)
	$(BIN)/sabrlmm openapi > openapi/openapi.json

manual: kernels ## Write the generated pages and the examples' outputs. Options: ARGS="api day"
	$(BIN)/python -m api_tests.manual $(ARGS)

typescript: ## Needs Node.js.
	npm install --silent --no-save --prefix build openapi-typescript@7.13.0 typescript@5.9.3
	build/node_modules/.bin/openapi-typescript openapi/openapi.json --default-non-nullable=false \
		-o build/generated.d.ts
	cp openapi/client_check.ts build
	build/node_modules/.bin/tsc --strict --noEmit build/client_check.ts

bench: kernels ## Measure speed, and print the tables. Options: ARGS="answers conversion"
	$(BIN)/python -m benchmarks $(ARGS)

figures: kernels ## Measure the manual's figures, and write them there. Options: ARGS="accuracy"
	$(BIN)/python -m benchmarks.figures $(ARGS)

lock: $(BIN)/uv
	$(BIN)/uv pip compile --universal --python-version 3.11 --extra dev --no-annotate \
		--custom-compile-command "make lock" --quiet -o requirements.lock pyproject.toml $(ARGS)

install: $(INSTALLED)

$(INSTALLED): requirements.lock pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --python $(BIN)/python --quiet --compile-bytecode -r requirements.lock -e .
	touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed; name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
