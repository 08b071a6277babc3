"""Output lines and status pins: their drivers, and the pulses that are sent on them."""
