"""The closed loop offline: phase error against the wait for a trial, beside other libraries.

    python benchmarks/closed_loop.py [main|curve|refits|rhythms|filters|amplifiers|tuning]...

With no argument it runs all parts, in about twenty minutes. `curve` draws closed_loop.png in the
current folder. The recordings are read from PHASEKIT_TEST_DATA (default ../shared/data), and
docs/phase-accuracy.md explains the figures.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy import signal
from threadpoolctl import threadpool_limits

from phasekit.core.arrays import Array
from phasekit.core.phase import Predictor, TriggerRule, calibrate, precision, trigger
from phasekit.core.phase.refitting import Refitter
from phasekit.core.phase.replay import Firings, replay
from phasekit.core.phase.site import Site
from phasekit.core.phase.truth import reference_analytic
from phasekit.core.phase.wiener import WienerPredictor
from phasekit.core.signals.channels import find_channel
from phasekit.core.signals.circular import mean_deg, sd_deg

DATA = Path(os.environ.get("PHASEKIT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
CLUSTER = ["P7", "P3", "Pz", "P4", "P8", "O1", "Oz", "O2"]
LOOP = {"lead_s": 0.005, "chunk_s": 0.008, "ask_every_s": 1.0}
STATES = ("rest", "arithmetic")
# What a second of waiting is worth, when constants are compared.
DEG_PER_S = 3.0
Results = list[list[Firings]]  # For each of `STATES`, for each person.


@dataclass
class Participant:
    """The first half of the rest, and what is scored: its second half, and the arithmetic."""

    rest_uv: Array
    tests_uv: list[Array]
    predictor: Predictor
    passed: bool


@cache
def recordings() -> list[tuple[list[str], Array, Array]]:
    people = []
    for seed, path in enumerate(sorted(DATA.glob("eeg/Subject*_1.edf"))):
        rng, both = np.random.default_rng(seed), []
        for file in (path, path.with_name(path.name.replace("_1.", "_2."))):
            raw = mne.io.read_raw_edf(file, verbose="error")
            x = 1e6 * raw.get_data()[:, :-1000]  # The last 2 s are padding.
            both.append(x + rng.normal(0, 1, x.shape))
        people.append((raw.ch_names, *both))
    if not people:
        sys.exit(f"There are no recordings in {DATA / 'eeg'}. Set PHASEKIT_TEST_DATA.")
    return people


def people(
    channel: str = "O1",
    band: str = "alpha",
    spatial_filter: str = "none",
    method: str = "wiener",
    sfreq: int = 500,
    offset_uv: float = 0.0,
) -> Iterator[Participant]:
    for labels, *both in recordings():
        site = Site.choose(labels, channel, CLUSTER, band, spatial_filter)
        rows = [find_channel(labels, name) for name in site.labels]
        offsets_uv = offset_uv * np.linspace(1, -1, len(rows))[:, None]
        rest, task = (signal.resample_poly(x[rows], sfreq, 500, axis=1) + offsets_uv for x in both)
        first, second = np.array_split(rest, 2, axis=1)
        weights, screening = site.learn(first, sfreq)
        predictor = calibrate(first, sfreq, method, peak_hz=screening.peak_hz, weights=weights)
        yield Participant(first, [second, task], predictor, screening.passed)


@cache
def at_o1() -> list[Participant]:
    """Return the people for alpha at O1. Most parts replay them, so each forecast is made once."""
    group = list(people())
    for person in group:
        person.predictor.__class__ = Remembering
        person.predictor.seen = {}
    return group


class Remembering(WienerPredictor):
    """Knows a window of EEG by its newest sample, which the added noise makes unique."""

    seen: dict[float, tuple[str, Array]]

    @property
    def state(self) -> str:
        return self._recall()[0] if self._n_pushed >= self.sfreq else super().state

    def _predict(self) -> Array:
        return self._recall()[1] if self._n_pushed >= self.sfreq else super()._predict()

    def _recall(self) -> tuple[str, Array]:
        if (key := self._buffer[0, self._end - 1]) not in self.seen:
            self.seen[key] = super().state, super()._predict()
        return self.seen[key]


def run(
    group: Sequence[Participant], rule: dict[str, float], refit: bool = False, **loop: Any
) -> Results:
    return [
        [
            replay(
                TriggerRule(person.predictor, **rule),
                person.tests_uv[state],
                refitter=Refitter(person.predictor, person.rest_uv) if refit else None,
                **LOOP | loop,
            )
            for person in group
        ]
        for state in range(len(STATES))
    ]


def pooled(runs: Sequence[Firings], name: str) -> Array:
    return np.concatenate([getattr(firings, name) for firings in runs])


def point(runs: Sequence[Firings]) -> tuple[float, float]:
    """Return the mean wait and the pooled SD."""
    return float(pooled(runs, "wait_s").mean()), float(sd_deg(pooled(runs, "error_deg")))


def show(name: str, results: Results, detail: bool = False) -> None:
    for state, runs in zip(STATES, results, strict=True):
        (wait_s, sd), errors_deg = point(runs), pooled(runs, "error_deg")
        expected_deg = pooled(runs, "expected_error_deg")
        sds, means = ([f(r.error_deg) for r in runs] for f in (sd_deg, mean_deg))
        print(
            f"{name:32}{state:11}SD {sd:4.1f}° (expected {np.sqrt(np.mean(expected_deg**2)):4.1f}°;"
            f" people {min(sds):.0f}–{max(sds):.0f}°), mean {mean_deg(errors_deg):+.1f}° (people"
            f" {min(means):+.0f} to {max(means):+.0f}°), wait {wait_s:.2f} s, {len(errors_deg)}"
            f" trials, {pooled(runs, 'fallback').mean():.0%} fall-backs, everyone got"
            f" {min(len(r.wait_s) / r.n_asked for r in runs):.0%}",
            flush=True,
        )
        if detail:
            fifths = np.array_split(np.argsort(expected_deg), 5)
            pairs = [f"{expected_deg[i].mean():.1f}/{sd_deg(errors_deg[i]):.1f}" for i in fifths]
            print(f"{'':43}expected/real SD in fifths: {', '.join(pairs)}")


def main_part() -> None:
    show("max_error_deg=18", run(at_o1(), {"max_error_deg": 18}), detail=True)


def refits_part() -> None:
    show("with refits", run(list(people()), {"max_error_deg": 18}, refit=True), detail=True)


def curve_part() -> None:
    from closed_loop_peers import PEERS, PeerRule

    group = at_o1()
    curves = {
        "phasekit, max_error_deg": {e: run(group, {"max_error_deg": e}) for e in (25, 18)},
        "phasekit, gate": {gate: run(group, {"gate": gate}) for gate in (0, 0.75)},
        "Vigué-Guix et al.": {"own rule": run(list(people(method="paper")), {})},
    }
    for name in PEERS:
        rules = []
        for person in group:
            wave_uv, peak_hz = person.rest_uv[0], person.predictor.peak_hz
            truth = reference_analytic(wave_uv, 500, peak_hz)
            rules.append(PeerRule(name, wave_uv, 500, truth, peak_hz))
        curves[name] = {}
        for gate in (0, 0.6, 0.85):
            for rule in rules:
                rule.gate = gate
            curves[name][gate] = [
                [replay(r, p.tests_uv[state], **LOOP) for r, p in zip(rules, group, strict=True)]
                for state in range(len(STATES))
            ]
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for marker, (name, curve) in zip("osPv^D", curves.items(), strict=True):
        for setting, results in curve.items():
            show(f"{name} {setting}", results)
        for state, axes in enumerate(panels):
            points = np.array([point(results[state]) for results in curve.values()])
            axes.plot(*points.T, marker=marker, label=name)
            axes.set(title=STATES[state].capitalize(), xlabel="Mean wait for a trial (s)")
    panels[0].set(ylabel="Phase error, pooled SD (°)", ylim=(0, None))
    panels[0].legend()
    figure.savefig("closed_loop.png", dpi=100)


def rhythms_part(filters: Sequence[str] = ("none",)) -> None:
    for spatial_filter in filters:
        for channel, band in (("C3", "mu"), ("C4", "mu"), ("Fz", "theta")):
            group = list(people(channel, band, spatial_filter))
            name = f"{band} {channel} {spatial_filter} ({sum(p.passed for p in group)} pass)"
            show(name, run(group, {"max_error_deg": 18}), detail=spatial_filter == "none")


def amplifiers_part() -> None:
    for sfreq, chunk_s in ((250, 0.1), (500, 0.04), (2048, 0.013), (2048, 0.1)):
        group = list(people(sfreq=sfreq, offset_uv=30_000))
        results = run(group, {"max_error_deg": 18}, chunk_s=chunk_s)
        show(f"{sfreq} Hz, {1000 * chunk_s:g} ms, ±30 mV", results)


def tuning_part() -> None:
    """Choose the constants on eleven people, and score the twelfth."""
    group = at_o1()
    variants: list[tuple[Any, str, Any]] = [(trigger, "_SMALL_GAIN", trigger._SMALL_GAIN)]
    for module, name, values in (
        (trigger, "_SMALL_GAIN", (0.03, 0.055)),
        (precision, "_MOMENT", ((0.4, 0.0),)),
        (precision, "_SELECTION", (1.0,)),
        (precision, "_RHYTHM_S", (3.0,)),
        (precision, "_HIDDEN_LEAD_S", (-0.01, 0.05)),
    ):
        variants += [(module, name, value) for value in values]
    tried = []
    for module, name, value in variants:
        with mock.patch.object(module, name, value):
            tried.append(run(group, {"max_error_deg": 18}))
        show(f"{name} = {value}", tried[-1])

    def cost(results: Results, left_out: int) -> float:
        points = [point(runs[:left_out] + runs[left_out + 1 :]) for runs in results]
        return sum(sd + DEG_PER_S * wait_s for wait_s, sd in points)

    best = [int(np.argmin([cost(results, i) for results in tried])) for i in range(len(group))]
    print("Chosen without each person:", [variants[k][1:] for k in best])
    held_out = [[tried[k][state][i] for i, k in enumerate(best)] for state in range(len(STATES))]
    show("each person left out", held_out, detail=True)


PARTS = {
    "main": main_part,
    "curve": curve_part,
    "refits": refits_part,
    "rhythms": rhythms_part,
    "filters": lambda: rhythms_part(("hjorth", "ssd")),
    "amplifiers": amplifiers_part,
    "tuning": tuning_part,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    with threadpool_limits(1):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
