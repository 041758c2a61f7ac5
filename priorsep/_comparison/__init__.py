"""One table over many results: what `priorsep compare` reads, computes and writes."""
