"""Drivers for parallel ports and trigger boxes, and the pulses that are sent on them."""
