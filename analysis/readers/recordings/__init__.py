"""Readers of EEG and MEG files, in each format that phasekit knows."""
