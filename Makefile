PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test ffmpeg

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

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadgroup
