"""From recordings to batches: crops, augmentation and examples."""

__all__: list[str] = []
