"""Generated sound of no particular source."""

__all__: list[str] = []
