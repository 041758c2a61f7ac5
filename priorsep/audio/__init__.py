"""Reading, writing, resampling and chunking audio."""
