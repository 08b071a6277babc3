"""Patches to PsychoPy, each with its reason."""
