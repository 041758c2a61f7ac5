"""The folders that `separate`, `restore` and `transcribe` write, each whole or absent."""

__all__: list[str] = []
