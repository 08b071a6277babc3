"""Readers of BIDS data sets."""
