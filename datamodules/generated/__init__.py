"""Generated sound of no particular source."""
