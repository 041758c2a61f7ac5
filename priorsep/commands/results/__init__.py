"""The folders that `separate` and `transcribe` write: one for each input, whole or absent."""

__all__: list[str] = []
