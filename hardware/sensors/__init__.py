"""Drivers of button boxes and eye trackers, and the clocks of such devices."""
