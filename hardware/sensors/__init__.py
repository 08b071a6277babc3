"""Drivers for light sensors, joysticks, button boxes and eye trackers."""
