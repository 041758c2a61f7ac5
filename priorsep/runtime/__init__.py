"""Devices, memory, precision, threads, processes and seeds: what all computation relies on."""
