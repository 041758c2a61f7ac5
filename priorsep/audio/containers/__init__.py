"""Decoding containers with FFmpeg's libraries, and finding where they are cut or damaged."""

__all__: list[str] = []
