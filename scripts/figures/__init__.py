"""Programs that draw the figures of the manual and of the papers."""
