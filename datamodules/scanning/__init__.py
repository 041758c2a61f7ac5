"""Finding what a corpus holds, before anything is decoded."""

__all__: list[str] = []
