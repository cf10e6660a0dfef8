PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SOURCE := cli common dashboard measure receiver reports router runs scenarios scoring sender studies testing traces

.PHONY: test-quick test-checks test-checks-logged
.PHONY: run demo compose test test-slow test-containers check-wheels bench docs clean

# make run VIDEO=clip.mp4 streams your own file. The name reaches the command through the
# environment, so spaces, quotes and dollar signs in it stay text.
unexport VIDEO
run demo: export FRAMEMEND_VIDEO := $(or $(value VIDEO),bikes)
# Each scheme streams in real time, so the sample is cut short.
FIRST_LOOK := $(if $(value VIDEO),,--set source.seconds=4 --seeds 8)
run: $(VENV)/.compiled
	@$(BIN)/framemend compare outages --set "source.path=$$FRAMEMEND_VIDEO" $(FIRST_LOOK)

demo: $(VENV)/.compiled
	@$(BIN)/framemend demo --set "source.path=$$FRAMEMEND_VIDEO"

# docs/compose.md has the variables. As with VIDEO, their text is not expanded.
$(foreach name,SCENARIO SET VARY DATA OUT,$(eval override $(name) := $$(value $(name))))
export SCENARIO SET VARY DATA OUT
compose:
	@$(PYTHON) containers/run.py

# The checks run beside the tests, in the time that those leave, and their output follows the tests'.
test: $(VENV)/.compiled-dev
	$(BIN)/python -m compileall -q $(SOURCE)
	@$(MAKE) --no-print-directory --jobs 2 --keep-going test-quick test-checks-logged; \
		status=$$?; cat $(CHECKS_LOG); exit $$status
	$(BIN)/pytest -m alone $$(grep -rl --include='test_*.py' mark.alone tests)

test-quick: $(VENV)/.compiled-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow and not containers and not alone"

test-checks: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports --no-cache

CHECKS_LOG = $(VENV)/checks.log
test-checks-logged:
	@nice $(MAKE) --no-print-directory test-checks >$(CHECKS_LOG) 2>&1

# With other programs, such as FFmpeg and Chromium, and the longer tests.
test-slow: $(VENV)/.compiled-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

# The first run builds the image, so that two workers do not both set about it.
test-containers: $(VENV)/.installed-dev
	$(BIN)/pytest -m containers -k base
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m containers -k "not base"

# Whether every dependency has a wheel for Python 3.14, and for Apple silicon. It installs nothing.
RESOLVE = $(BIN)/pip install --quiet --disable-pip-version-check --dry-run --ignore-installed \
	--only-binary=:all: --target build/unused ".[dev]"
check-wheels: | $(VENV)/pyvenv.cfg
	$(RESOLVE) --python-version 3.14 $(foreach tag,_2_28 _2_27 2014 1,--platform manylinux$(tag)_x86_64)
	for python in 3.11 3.12 3.13 3.14; do \
		$(RESOLVE) --python-version $$python --platform macosx_14_0_arm64 || exit; \
	done

# make bench CLIPS=folder uses your own clips in place of the samples, and ONLY=score,run picks
# some of the benchmarks.
bench: $(VENV)/.compiled
	$(BIN)/python benchmarks/speed.py $(if $(CLIPS),"$(CLIPS)") $(if $(ONLY),--only "$(ONLY)")

# The manual's reference, the headline's tables and plots, the tutorial's figures and pictures,
# and the README's animation.
docs: $(VENV)/.compiled
	$(BIN)/python docs/make_reference.py
	$(BIN)/python benchmarks/rivals_docs.py
	$(BIN)/python docs/make_tutorial.py
	$(BIN)/python docs/make_animation.py

clean:
	rm -rf .venv .venv-* build *.egg-info

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.compiled: $(VENV)/.installed
	$(BIN)/python -m compileall -q $(SOURCE)
	$(BIN)/python -m framemend.runs.kernels plain mdc-amhc mdc-ecdh nack auto
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ $(VENV)/.installed

# So that no test on the real clock waits for the compiler, and two workers do not both run it.
$(VENV)/.compiled-dev: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q $(SOURCE)
	$(BIN)/python -m framemend.runs.kernels
	@touch $@ $(VENV)/.compiled
