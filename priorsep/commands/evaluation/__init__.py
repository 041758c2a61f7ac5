"""The parts of `evaluate`: finding the items, reading their files in step, and scoring one."""

__all__: list[str] = []
