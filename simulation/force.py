"""Simulated force on an isometric joystick, in volts."""

import numpy as np

from phasekit.core.arrays import Array
from phasekit.simulation.signals import rhythm, slow_noise

MIN_PUSH_V = 0.1
_OFFSET_V = 0.3


def resting_hand(
    n_samples: int,
    sfreq: float,
    rng: np.random.Generator,
    *,
    noise_v: float = 0.004,
    tremor_v: float = 0.008,
    drift_v: float = 0.02,
) -> Array:
    """Return one axis at rest: an offset, white sensor noise, tremor of 8–12 Hz and slow drift."""
    tremor = rhythm(
        n_samples, sfreq, rng, peak_hz=rng.uniform(8, 12), amplitude_uv=tremor_v, waxing=0.3
    )
    drift = drift_v * slow_noise(n_samples, sfreq, rng, scale_s=3.0)
    return _OFFSET_V + rng.normal(0, noise_v, n_samples) + tremor.real + drift


def push(since_onset_s: Array, peak_v: float, rise_s: float) -> Array:
    """Return a brief contraction: half a cosine up to its peak, and down in twice the time."""
    progress = since_onset_s / rise_s
    angle = np.where(progress < 1, progress, (progress + 1) / 2)
    return peak_v * np.sin(np.pi / 2 * np.clip(angle, 0, 2)) ** 2


def draw_push(rng: np.random.Generator) -> tuple[float, float]:
    """Return the peak and the rise time of one push, which lasts about half a second."""
    return rng.uniform(1.0, 3.0), rng.uniform(0.12, 0.22)


def awkward_pushes(since_onset_s: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Return pushes that are not one smooth rise. Each starts to rise at 0 s."""

    def step(start_s: float, size_v: float, length_s: float) -> Array:
        share = np.clip((since_onset_s - start_s) / length_s, 0, 1)
        return size_v * np.sin(np.pi / 2 * share) ** 2

    peak_v, rise_s = draw_push(rng)
    dip_v, dip_s = peak_v * rng.uniform(0.1, 0.35), rng.uniform(0.08, 0.25)
    first_v, gap_s = peak_v * rng.uniform(0.15, 0.5), rng.uniform(0.03, 0.3)
    slow_s, from_dip = rng.uniform(0.5, 1.2), step(0, peak_v + dip_v, rise_s)
    return {
        "counter-movement": step(-dip_s, -dip_v, dip_s) + from_dip,
        "counter-movement, held": step(-dip_s - gap_s, -dip_v, dip_s) + from_dip,
        "two steps": step(0, first_v, 0.1) + step(0.1 + gap_s, peak_v - first_v, rise_s),
        "slow": step(0, peak_v, slow_s),
        "slow and weak": step(0, 0.6, slow_s),
    }
