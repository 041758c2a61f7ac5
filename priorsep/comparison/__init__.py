"""One table over many results: what `priorsep compare` reads, computes and writes."""

__all__: list[str] = []
