"""Instruments, performances, rooms and microphones, from which training audio is rendered."""
