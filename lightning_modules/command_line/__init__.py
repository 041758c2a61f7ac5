"""The commands that need Lightning: fit, validate, test, predict and demo."""

__all__: list[str] = []
