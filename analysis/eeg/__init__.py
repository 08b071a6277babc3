"""Preprocessing of EEG and MEG: filters, cleaning, trial rejection and time-frequency
transforms.
"""
