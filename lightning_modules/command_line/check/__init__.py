"""The `check` command: does priorsep compute on these devices what it computes on a CPU?"""

__all__: list[str] = []
