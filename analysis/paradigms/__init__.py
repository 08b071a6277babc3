"""Analyses, one package for each paradigm."""
