"""From recordings to batches: crops, augmentation and examples."""
