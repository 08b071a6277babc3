"""One run of an experiment: its start, its events, its screen and its stimulus log."""
