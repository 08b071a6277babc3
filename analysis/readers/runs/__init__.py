"""Readers of run folders, and the joining of one participant's runs."""
