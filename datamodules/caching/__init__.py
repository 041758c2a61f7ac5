"""Decoded audio and tokens, kept on disk."""

__all__: list[str] = []
