"""What the DataModules of note dictionaries share: frames of notes, and annotated audio."""

__all__: list[str] = []
