"""What signals mean: the EEG's description, its units, its electrodes and its trigger codes."""
