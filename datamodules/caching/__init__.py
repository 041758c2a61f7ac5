"""Decoded audio and tokens, kept on disk."""
