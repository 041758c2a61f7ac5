"""What the DataModules of note dictionaries share: frames of notes, and annotated audio."""
