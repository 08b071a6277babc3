"""Other libraries' phase estimators, each wrapped as a rule that `replay` can drive.

All read the last half second of the target channel, and extend its phase as a sine. None has a rule
for when to fire, so all get the same one: meegkit's amplitude above a quantile of the last 30 s.
"""

from collections import deque
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace

import numpy as np
from EEGPhasePy.estimators import ETP, PHASTIMATE, phastimate
from meegkit.phase import ECHT
from scipy import signal

from phasekit.core.arrays import Array
from phasekit.core.phase import Plan

_STEP = 4  # Samples between amplitudes: one chunk of the benchmark.
Estimator = Callable[[Array], float]


@cache
def echt_taps(sfreq: float, peak_hz: float) -> Array:
    """Return meegkit's ecHT of a window less its mean, as taps: it is linear."""
    transform = ECHT(0.75 * peak_hz, 1.25 * peak_hz, sfreq)
    impulses = np.eye(round(sfreq / 2))
    transform.fit(impulses[0])
    taps = np.array([transform.transform(impulse).ravel()[-1] for impulse in impulses])
    return taps - taps.mean()


def meegkit(rest_uv: Array, sfreq: float, peak_hz: float) -> Estimator:
    return lambda window_uv: float(np.angle(echt_taps(sfreq, peak_hz) @ window_uv, deg=True))


def etp(rest_uv: Array, sfreq: float, peak_hz: float) -> Estimator:
    model = ETP(*_filters(sfreq, peak_hz), round(sfreq))
    # Its fit needs three minutes, so the rest is repeated.
    model.fit(np.resize(rest_uv, round(185 * sfreq)), round(sfreq / (peak_hz + 2.5)))
    return lambda window_uv: -360 * float(model.predict(window_uv, 0)) / model.period


def phastimate_ar(rest_uv: Array, sfreq: float, peak_hz: float) -> Estimator:
    # The best of five settings that were tried. Its defaults, 40 and 30, do worse here.
    model = PHASTIMATE(*_filters(sfreq, peak_hz), round(sfreq), window_edge=30, ar_order=15)
    edge, seen = int(model.window_edge / 1000 * sfreq), []

    def hilbert(x: Array) -> Array:
        seen[:] = [signal.hilbert(x)]
        return seen[0]

    def estimate(window_uv: Array) -> float:
        # It says only whether the phase is on target now, so its phase is read on the way.
        phastimate.signal = SimpleNamespace(hilbert=hilbert)
        model.predict(window_uv, 0)
        return float(np.angle(seen[0][-edge], deg=True))

    return estimate


PEERS = {"meegkit ecHT": meegkit, "EEGPhasePy ETP": etp, "EEGPhasePy PHASTIMATE": phastimate_ar}


class PeerRule:
    """One of `PEERS` with a gate. Its mean error on the rest is taken off, to be fair to it."""

    def __init__(
        self, name: str, rest_uv: Array, sfreq: float, truth: Array, peak_hz: float
    ) -> None:
        self.predictor = SimpleNamespace(sfreq=sfreq, peak_hz=peak_hz, weights=None)
        self.gate, self._n = 0.0, round(sfreq / 2)
        self._estimate = PEERS[name](rest_uv, sfreq, peak_hz)
        self._taps = echt_taps(sfreq, peak_hz)
        ends = np.linspace(sfreq, len(rest_uv) - sfreq, 200).astype(int)
        found = np.radians([self._estimate(rest_uv[end - self._n : end]) for end in ends])
        self._shift_deg = np.angle(np.sum(truth[ends - 1] * np.exp(-1j * found)), deg=True)

    def reset(self) -> None:
        self.state, self._window_uv = "warming up", np.empty(0)
        self._amplitudes_uv: deque[float] = deque(maxlen=3750)
        self._least_uv, self._n_new = 0.0, 0

    def push(self, chunk_uv: Array) -> None:
        samples_uv = np.append(self._window_uv, chunk_uv[0])
        self._window_uv = samples_uv[-self._n :]
        self._phase_deg: float | None = None
        ends = range(
            max(len(self._window_uv), len(samples_uv) - chunk_uv.shape[1] + _STEP),
            len(samples_uv) + 1,
            _STEP,
        )
        for end in ends if len(samples_uv) >= self._n else ():
            self._amplitudes_uv.append(abs(self._taps @ samples_uv[end - self._n : end]))
        self._n_new += chunk_uv.shape[1]
        if self._n_new >= self._n and len(self._amplitudes_uv) >= 250:
            self.state, self._n_new = "ok", 0
            self._least_uv = self.gate and float(np.quantile(self._amplitudes_uv, self.gate))

    def plan(self, target_deg: float, earliest_s: float, latest_s: float) -> Plan | None:
        if self._amplitudes_uv[-1] < self._least_uv:
            return None
        if self._phase_deg is None:
            self._phase_deg = self._estimate(self._window_uv) + self._shift_deg
        speed = 360 * self.predictor.peak_hz
        lead_s = earliest_s + (target_deg - self._phase_deg - speed * earliest_s) % 360 / speed
        return Plan(lead_s, 0.0, target_deg) if lead_s <= latest_s else None


def _filters(sfreq: float, peak_hz: float) -> tuple[Array, Array]:
    """Return the real-time and the offline FIR. The first is the longest that its window allows."""
    band_hz = [peak_hz - 2, peak_hz + 2]
    lengths = (round(sfreq / 6) - 2, round(sfreq) + 1)
    short, long = (signal.firwin(n, band_hz, pass_zero=False, fs=sfreq) for n in lengths)
    return short, long
