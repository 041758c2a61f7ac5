"""Solos for the bundled song and speech models, made from public recordings and samples."""
