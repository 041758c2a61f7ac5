"""Measures of separation, of likelihood and of transcription."""
