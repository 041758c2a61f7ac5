"""The parts of `evaluate`: finding the items, pairing their files, and scoring one."""

__all__: list[str] = []
