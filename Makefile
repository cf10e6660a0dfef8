PYTHON ?= python3
BIN := .venv/bin

.PHONY: run demo test test-slow bench clean

# make run VIDEO=clip.mp4 streams your own file. The name reaches the command through the
# environment, so spaces, quotes and dollar signs in it stay text.
unexport VIDEO
run demo: export FRAMEMEND_VIDEO := $(or $(value VIDEO),bikes)
run: .venv/.installed
	@$(BIN)/framemend compare outages --set "source.path=$$FRAMEMEND_VIDEO"

demo: .venv/.installed
	@$(BIN)/framemend demo --set "source.path=$$FRAMEMEND_VIDEO"

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m compileall -q cli common dashboard receiver router scenarios sender
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

# With other programs, such as FFmpeg, Chromium and Compose, and the longer runs on real sockets.
test-slow: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

# make bench CLIPS=folder uses your own clips in place of the samples.
bench: .venv/.installed
	$(BIN)/python benchmarks/speed.py $(if $(CLIPS),"$(CLIPS)")

clean:
	rm -rf .venv build *.egg-info

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ .venv/.installed
