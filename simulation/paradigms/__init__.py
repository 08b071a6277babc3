"""Simulated participants, one module for each paradigm."""
