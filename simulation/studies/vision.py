"""How the contrast threshold of a simulated participant rises away from fixation."""

import math

# Peli, Yang and Goldstein (1991) found 0.048 and 0.050 for telling a grating's orientation.
_ECCENTRICITY_CONSTANT = 0.05


def threshold_factor(cycles_per_deg: float, x_deg: float, y_deg: float) -> float:
    """Return how many times the contrast at fixation is needed to see stripes at this place."""
    return math.exp(min(_ECCENTRICITY_CONSTANT * cycles_per_deg * math.hypot(x_deg, y_deg), 50))
