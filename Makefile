PYTHON ?= python3
UV := $(or $(shell command -v uv),.uv/bin/uv)
BIN := $(CURDIR)/.venv/bin
JOBS ?= 4  # more than cores, since many tests wait on real sockets
LOCK := requirements.lock

.PHONY: setup demo test lint lock
.SILENT:

setup: .venv/.installed

demo: setup
	exec "$(BIN)/fwave" demo

test: setup
	PATH="$(BIN):$$PATH" .venv/bin/python -m pytest --numprocesses $(JOBS) --dist loadgroup

lint: setup
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy
	.venv/bin/lint-imports

# Keeps the pinned versions where it can. UPGRADE=1 moves them all to the newest.
lock:
	$(MAKE) --no-print-directory uv
	"$(UV)" pip compile pyproject.toml --extra dev --group build --universal --generate-hashes \
		--python-version 3.11 --custom-compile-command "make lock" --quiet \
		$(if $(UPGRADE),--upgrade) --output-file $(LOCK)

# Writes to standard error only, so that `make demo | ...` carries nothing but JSON.
# The build backend comes from the lock too, so installing the project itself needs no network.
.venv/.installed: $(LOCK) pyproject.toml
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fwave needs Python 3.11 or later: name one, as in make PYTHON=python3.12")'
	$(MAKE) --no-print-directory uv
	test -x .venv/bin/python || "$(UV)" venv --quiet --allow-existing \
		--python "$$($(PYTHON) -c 'import sys; print(sys.executable)')" .venv
	"$(UV)" pip install --python .venv --compile-bytecode --require-hashes --requirement $(LOCK)
	"$(UV)" pip install --python .venv --offline --no-deps --no-build-isolation --editable .
	"$(UV)" pip check --python .venv || { echo "$(LOCK) is out of date: run make lock" >&2; exit 1; }
	.venv/bin/python -m compileall -q dsp fwave replay_tools sinks streamer
	touch $@

# Some Pythons come without pip, and some without the venv module: either will do.
.PHONY: uv
uv:
	test -x "$(UV)" || $(PYTHON) -m pip install --quiet --target .uv "uv>=0.8" >&2 \
		|| { $(PYTHON) -m venv .uv && .uv/bin/python -m pip install --quiet "uv>=0.8"; } >&2
