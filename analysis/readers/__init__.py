"""Readers of run folders, recordings, other programs' tables and BIDS data sets."""
