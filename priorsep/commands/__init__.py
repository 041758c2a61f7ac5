"""The commands that work on files and need no Lightning. Each module has a `run`."""

__all__: list[str] = []
