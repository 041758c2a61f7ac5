"""Finding what a corpus holds, before anything is decoded."""
