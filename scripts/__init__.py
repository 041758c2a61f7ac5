"""Programs that prepare data, score bundled models and draw figures."""
