"""Offline phase accuracy and forecast time, beside meegkit's ecHT.

    python benchmarks/phase_accuracy.py [forecast] [other] [time]

With no argument it prints all three parts. The recordings are read from PHASEKIT_TEST_DATA
(default ../shared/data). docs/phase-accuracy.md explains the figures.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from meegkit.phase import ECHT
from threadpoolctl import threadpool_limits

from phasekit.core.arrays import Array
from phasekit.core.phase import METHODS, Predictor, TriggerRule, calibrate
from phasekit.core.phase.reference import reference_analytic
from phasekit.core.phase.replay import replay
from phasekit.core.phase.screening import screen_alpha
from phasekit.core.signals.channels import find_channels
from phasekit.core.signals.circular import mean_deg, sd_deg
from phasekit.simulation.signals import pink_noise, rhythm

DATA = Path(os.environ.get("PHASEKIT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
CLUSTER = ["O1", "O2", "Oz", "P3", "Pz", "P4", "P7", "P8"]
LEADS_S = (0.0, 0.05)


class Participant(NamedTuple):
    """The two halves of a recording, as channels × samples."""

    rest_uv: Array
    test_uv: Array
    sfreq: float


class Meegkit:
    """meegkit's ecHT on the last half second, extended as a sine."""

    def __init__(self, rest_uv: Array, sfreq: float) -> None:
        self.peak_hz = screen_alpha(rest_uv, sfreq).peak_hz
        self._echt = ECHT(0.75 * self.peak_hz, 1.25 * self.peak_hz, sfreq)
        self._window = np.zeros(round(sfreq / 2))
        self._echt.fit(self._window)
        self._now = 0j

    def push(self, chunk_uv: Array) -> None:
        self._window = np.append(self._window, chunk_uv)[-len(self._window) :]
        self._now = self._echt.transform(self._window - self._window.mean()).ravel()[-1]

    def forecast(self, lead_s: float) -> complex:
        return self._now * np.exp(2j * np.pi * self.peak_hz * lead_s)


Maker = Callable[[Array, float], Predictor | Meegkit]


def ours(rest_uv: Array, sfreq: float, method: str) -> Predictor:
    """Calibrate at the paper's peak, so that the published methods run as published."""
    return calibrate(rest_uv, sfreq, method, peak_hz=screen_alpha(rest_uv[0], sfreq).peak_hz)


MAKERS: dict[str, Maker] = {"meegkit": Meegkit} | {m: partial(ours, method=m) for m in METHODS}


def read(pattern: str, noise_uv: float) -> list[Participant]:
    people = []
    for seed, path in enumerate(sorted((DATA / "eeg").glob(pattern))):
        raw = mne.io.read_raw_edf(path, verbose="error")
        sfreq = raw.info["sfreq"]
        # The last 2 s are padding.
        x = 1e6 * raw.get_data(find_channels(raw.ch_names, CLUSTER)[0])[:, : -round(2 * sfreq)]
        x += np.random.default_rng(seed).normal(0, noise_uv, x.shape)
        people.append(Participant(*np.array_split(x, 2, axis=1), sfreq))
    if not people:
        sys.exit(f"There is no {pattern} in {DATA / 'eeg'}. Set PHASEKIT_TEST_DATA.")
    return people


def simulate(sfreq: float, seconds: float, seed: int) -> Participant:
    """Eight channels: one rhythm, four shared noise sources, and noise of their own."""
    rng, n = np.random.default_rng(seed), round(2 * seconds * sfreq)
    alpha = rhythm(n, sfreq, rng, peak_hz=rng.uniform(8, 12), amplitude_uv=6).real
    x = rng.normal(0, 0.5, (8, 4)) @ pink_noise(4, n, sfreq, rng)
    x += np.linspace(1, 0.3, 8)[:, None] * alpha + pink_noise(8, n, sfreq, rng, sd_uv=3)
    return Participant(*np.array_split(x, 2, axis=1), sfreq)


def dirt_uv(n_samples: int, sfreq: float) -> Array:
    t = np.arange(n_samples) / sfreq
    return 20_000 + 200 * np.sin(2 * np.pi * 0.1 * t) + 20 * np.sin(2 * np.pi * 50 * t)


def every_moment(people: list[Participant], make: Maker, n_channels: int, dirty: str = "") -> str:
    """Return the pooled SD at each lead. `dirty` is "", "both" halves, or the "test" half."""
    errors = []
    for rest_uv, test_uv, sfreq in people:
        rest = rest_uv + (dirty == "both") * dirt_uv(rest_uv.shape[1], sfreq)
        test = test_uv + bool(dirty) * dirt_uv(test_uv.shape[1], sfreq)
        predictor = make(rest[:n_channels], sfreq)
        truth = reference_analytic(test_uv[0], sfreq, predictor.peak_hz)
        step, ahead = round(0.07 * sfreq), [round(lead * sfreq) for lead in LEADS_S]
        for end in range(step, test.shape[1] - round(sfreq), step):
            predictor.push(test[:n_channels, end - step : end])
            if end > sfreq:
                errors.append(
                    [truth[end - 1 + n] * np.conj(predictor.forecast(n / sfreq)) for n in ahead]
                )
    return " / ".join(f"{sd:.1f}°" for sd in sd_deg(np.angle(errors, deg=True), axis=0))


def closed_loop(people: list[Participant], n_channels: int) -> str:
    runs = []
    for rest_uv, test_uv, sfreq in people:
        rule = TriggerRule(calibrate(rest_uv[:n_channels], sfreq), max_error_deg=18)
        runs.append(replay(rule, test_uv[:n_channels]))
    errors = np.concatenate([run.error_deg for run in runs])
    wait_s = np.concatenate([run.wait_s for run in runs]).mean()
    return f"SD {sd_deg(errors):.1f}°, mean {mean_deg(errors):+.1f}°, mean wait {wait_s:.2f} s"


def forecast_part() -> None:
    people = read("Subject*_1.edf", 1)
    print("Every moment, 0 / 50 ms ahead: as recorded | offset, drift, hum | those after rest only")
    for name, n_channels in [*((name, 1) for name in MAKERS), ("wiener", 8)]:
        cells = [every_moment(people, MAKERS[name], n_channels, d) for d in ("", "both", "test")]
        print(f"  {name:8}{'cluster' if n_channels > 1 else 'O1':8}", " | ".join(cells))


def other_part() -> None:
    for title, people in [
        ("160 Hz, eyes closed", read("S001R02.edf", 0)),
        ("160 Hz, eyes open", read("S001R01.edf", 0)),
        ("Simulated, 1000 Hz", [simulate(1000, 45, seed) for seed in range(6)]),
    ]:
        print(f"{title}: every moment, 0 / 50 ms ahead, then the closed loop")
        for name, n_channels in [("paper", 1), ("meegkit", 1), ("wiener", 1), ("wiener", 8)]:
            print(f"  {name:8}{n_channels} ch", every_moment(people, MAKERS[name], n_channels))
        for n_channels in (1, 8):
            print(f"  loop    {n_channels} ch", closed_loop(people, n_channels))


def chunk_us(
    person: Participant, push: Callable[[Array], None], ask: Callable[[], object]
) -> float:
    """Return the mean time to push a 10 ms chunk and ask for the result, after 10 s of EEG."""
    step, start = round(0.01 * person.sfreq), round(10 * person.sfreq)
    push(person.test_uv[:, :start])
    times_s = []
    for end in range(start + step, 2 * start, step):
        chunk = person.test_uv[:, end - step : end]
        began = time.thread_time()
        push(chunk)
        ask()
        times_s.append(time.thread_time() - began)
    return 1e6 * float(np.mean(times_s))


def time_part() -> None:
    print("Mean processor time for a 10 ms chunk")
    cases = [(name, 1, 500) for name in MAKERS] + [("wiener", 8, 500), ("wiener", 8, 5000)]
    peer_us = 0.0
    for name, n_channels, sfreq in cases:
        rest_uv, test_uv, _ = simulate(sfreq, 60, 0)
        person = Participant(rest_uv[:n_channels], test_uv[:n_channels], sfreq)
        began = time.thread_time()
        predictor = MAKERS[name](person.rest_uv, sfreq)
        calibration_s = time.thread_time() - began
        us = chunk_us(person, predictor.push, partial(predictor.forecast, 0.013))
        peer_us = peer_us or us
        line = f"push + forecast {us:.0f} µs ({us / peer_us:.2f} × meegkit at 500 Hz)"
        if isinstance(predictor, Predictor):
            rule = TriggerRule(predictor, max_error_deg=18)
            us = chunk_us(person, rule.push, partial(rule.plan, 90, 0.01, 0.025))
            line += f", push + plan {us:.0f} µs, calibration on 1 min {calibration_s:.1f} s"
        print(f"  {name:8}{n_channels} ch, {sfreq} Hz: {line}")


PARTS = {"forecast": forecast_part, "other": other_part, "time": time_part}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    with threadpool_limits(1):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
