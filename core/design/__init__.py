"""The design of an experiment: its files, its conditions and its settings."""
