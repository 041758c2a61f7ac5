PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest -n 2 --dist loadgroup

.PHONY: install demo lint quick test lowest docs ffmpeg

install: .venv/installed ffmpeg

.venv/installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit("priorsep needs Python 3.11 or later: make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --editable '.[dev]'
	touch $@

ffmpeg:
	@sh scripts/install_ffmpeg.sh

demo: install
	$(BIN)/python cli.py demo

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quick: lint
	$(BIN)/$(PYTEST) -m 'not slow'

test: lint
	$(BIN)/$(PYTEST)

# The quick tests, with the oldest version of each dependency that pyproject.toml allows.
lowest: ffmpeg
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/pip install uv
	.venv-lowest/bin/uv pip install --python .venv-lowest --resolution lowest-direct --editable '.[dev]'
	.venv-lowest/bin/$(PYTEST) -m 'not slow'

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
