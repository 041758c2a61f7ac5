"""Programs that render the data sets of the experiments."""
