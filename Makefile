PYTHON ?= python3
BIN := .venv/bin
SOURCE := cli common dashboard receiver router scenarios sender

.PHONY: run demo compose test test-slow test-containers bench clean

# make run VIDEO=clip.mp4 streams your own file. The name reaches the command through the
# environment, so spaces, quotes and dollar signs in it stay text.
unexport VIDEO
run demo: export FRAMEMEND_VIDEO := $(or $(value VIDEO),bikes)
run: .venv/.compiled
	@$(BIN)/framemend compare outages --set "source.path=$$FRAMEMEND_VIDEO"

demo: .venv/.compiled
	@$(BIN)/framemend demo --set "source.path=$$FRAMEMEND_VIDEO"

# docs/compose.md has the variables. As with VIDEO, their text is not expanded.
$(foreach name,SCENARIO SET VARY DATA OUT,$(eval override $(name) := $$(value $(name))))
export SCENARIO SET VARY DATA OUT
compose:
	@$(PYTHON) containers/run.py

test: .venv/.compiled-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m compileall -q $(SOURCE)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow and not containers"

# With other programs, such as FFmpeg and Chromium, and the longer runs on real sockets.
test-slow: .venv/.compiled-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

# The first run builds the image, so that two workers do not both set about it.
test-containers: .venv/.installed-dev
	$(BIN)/pytest -m containers -k base
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m containers -k "not base"

# make bench CLIPS=folder uses your own clips in place of the samples.
bench: .venv/.compiled
	$(BIN)/python benchmarks/speed.py $(if $(CLIPS),"$(CLIPS)")

clean:
	rm -rf .venv build *.egg-info

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.compiled: .venv/.installed
	$(BIN)/python -m compileall -q $(SOURCE)
	$(BIN)/python -m framemend.scenarios.kernels plain mdc-amhc mdc-ecdh nack auto
	@touch $@

.venv/.installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ .venv/.installed

# So that no test on the real clock waits for the compiler, and two workers do not both run it.
.venv/.compiled-dev: .venv/.installed-dev
	$(BIN)/python -m compileall -q $(SOURCE)
	$(BIN)/python -m framemend.scenarios.kernels
	@touch $@ .venv/.compiled
