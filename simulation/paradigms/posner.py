"""Simulated participants of the Posner task: an observer, and EEG in which attention shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from phasekit.core.arrays import Array
from phasekit.core.design.protocol import Trial
from phasekit.core.design.settings import Model
from phasekit.core.files.tables import Row
from phasekit.simulation import signals
from phasekit.simulation.lab.connectors.behaviour import grid_place
from phasekit.simulation.lab.participant import VirtualParticipant
from phasekit.simulation.studies.cohort import SimulatedRun
from phasekit.simulation.studies.difficult import Habits, gaze_columns
from phasekit.simulation.studies.nulls import SHAPES, add_at
from phasekit.simulation.studies.vision import threshold_factor
from phasekit.simulation.studies.xdf_writer import Stream

QUICK: dict[str, Any] = {
    "rest_s": 0,
    "practice_trials": 0,
    "fixation_limit_deg": 0,
    "titration_trials": 0,
    "n_blocks": 2,
    "iti_s": 0,
    "between_questions_s": 0,
    "simulation": {"n_channels": 3, "sfreq": 100},
    "analysis": {
        "frontal": ["Fz"],
        "parietal_left": ["P3"],
        "parietal_right": ["P4"],
        "power_left": ["P3"],
        "power_right": ["P4"],
        "n_permutations": 1000,
        "exclude_without_cueing": False,
    },
}
TRIALS_SETTING = "n_blocks"
DIFFICULT = ("swaps_keys", "guesses", "anticipates", "dozes", "follows_cue")
PUBLISHED = (
    0.15,
    "With the electrodes and trials of Esparza-Iaizzo et al. (2023), about 3 people in 10 are then "
    "significant on their own, as in that paper.",
)
_WIDE = "opposite the target, which frontal electrodes see too."
NULLS = {
    "transient": f"A brief potential of 15 µV arises 0.1 to 0.4 s after the target, {_WIDE}",
    "step": f"The EEG steps by 15 µV 0.1 to 0.4 s after the target, {_WIDE}",
    "trend": f"A slow potential builds up around the target, {_WIDE}",
    "power": "A parietal rhythm that is coupled to nothing shrinks by 15% opposite the cue, and "
    "grows by 15% on its side.",
    "gain": "Parietal alpha grows by 15% opposite the cue and shrinks on its side, while its "
    "coupling stays the same.",
    "shared_source": "One alpha source on each side reaches the frontal and the parietal "
    "electrodes at once, and is 30% larger opposite the cue.",
    "evoked": "The target evokes an alpha burst of varying size on the opposite side, and 25 ms "
    "later at the front.",
    "eyes": "The eyes move a little towards the cue, under the limit for rejection.",
    "drift": "Coupling, alpha power and the EEG's baseline wander together over minutes.",
    "individual": "Attention changes each person's coupling, up in some and down in others.",
    "unequal": "Targets on the left are missed far more often.",
}

# In order of need: `n_channels` takes the first so many.
CAP = (  # noqa: SIM905
    "Fz P3 P4 FC1 FC2 PO3 PO4 PO1 PO2 P5 P6 P7 P8 O1 O2 Fp1 Fp2 Oz Pz Cz F3 F4 C3 C4 CP1 CP2 F7 F8 "
    "T7 T8 FC5 FC6 CP5 CP6 POz CPz FCz P1 P2 AF3 AF4 AF7 AF8 F1 F2 F5 F6 FC3 FC4 FT7 FT8 C1 C2 C5 "
    "C6 CP3 CP4 TP7 TP8 PO7 PO8 PO9 PO10 Fpz"
).split()
_NOISY_CHANNEL = "T7"
_RESTING_COUPLING = 0.4
_COUPLING_GAIN = 0.4
_AMPLITUDE_CHANGE = 0.08
_LAG_DEG = 60.0
_UNCUED_COST = 1.35
_GUESSES_YES = 0.2
# The thresholds of `Observer.draw` are for this Gabor: cycles a degree, and its place.
_USUAL_GABOR = (1.0, 20.0, 20.0)
_DOZE_S = 8.0
_LAG_S = 0.012
_EYES_UV = 25.0


class Options(Model):
    """Settings of the simulation, changed with `--set simulation.NAME=VALUE`."""

    eeg: bool = True
    n_channels: int = Field(default=32, ge=3, le=len(CAP))
    sfreq: float = Field(default=125, ge=100, le=2000)


@dataclass(frozen=True)
class Observer:
    """Sees a Gabor with a Weibull probability, and needs more contrast where the cue was not."""

    thresholds: dict[str, float]

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Observer":
        """Return an observer whose two hemifields differ a little."""
        usual = rng.uniform(0.12, 0.3)
        return cls({side: usual * rng.lognormal(0, 0.15) for side in ("left", "right")})

    def looking_at(self, s: Any) -> "Observer":
        """Return this observer, with the thresholds for the Gabor of these settings."""
        factor = threshold_factor(s.cycles_per_deg, s.side_deg, s.down_deg)
        factor /= threshold_factor(*_USUAL_GABOR)
        return Observer({side: factor * usual for side, usual in self.thresholds.items()})

    def p_seen(self, contrast: float, side: str, *, cued: bool) -> float:
        """Return the probability of truly seeing the Gabor."""
        threshold = self.thresholds[side] * (1 if cued else _UNCUED_COST)
        return 0.98 * (1 - np.exp(-((contrast / threshold) ** 3)))

    def hit_rate(self, contrast: float, side: str) -> float:
        """Return the expected share of hits among cued targets, lucky guesses included."""
        seen = self.p_seen(contrast, side, cued=True)
        return seen + (1 - seen) * _GUESSES_YES / 2

    def keys(self, trial: Trial, settings: Any, rng: np.random.Generator) -> Row:
        """Return the keys pressed at the two questions. What was not seen is guessed at."""
        tilt = "right" if trial.tilt_deg > 0 else "left"
        seen, answer = "yes", tilt if settings.second_question == "tilt" else trial.target_side
        if rng.random() >= self.p_seen(trial.contrast, trial.target_side, cued=trial.valid):
            seen = "yes" if rng.random() < _GUESSES_YES else "no"
            answer = "left" if rng.random() < 0.5 else "right"
        key = {True: settings.key_top, False: settings.key_bottom}
        return {
            "button": key[seen == trial.detection_top],
            "discrimination_button": key[answer == trial.discrimination_top],
        }


def _with_habits(keys: Row, settings: Any, habits: Habits) -> tuple[Row, float, float | None]:
    """Return the keys pressed, the delay of the first, and the second's RT if it is hasty."""
    both = (settings.key_top, settings.key_bottom)
    keys = {column: habits.key(key, both) for column, key in keys.items()}
    hasty_s = None
    if habits.does("anticipates"):  # Before they can have read which answer is where.
        keys["discrimination_button"], hasty_s = both[0], habits.rng.uniform(0.02, 0.07)
    return keys, _DOZE_S if habits.does("dozes") else 0.0, hasty_s


class Participant(VirtualParticipant):
    """The virtual lab's observer, who answers each question briskly."""

    channels = (*CAP[:32], "HEOG", "VEOG")
    _observer = Observer({"left": 0.21, "right": 0.22})

    def __init__(self, lab: Any) -> None:
        super().__init__(lab)
        self._observer = self._observer.looking_at(self.settings)
        self.add_eye_tracker()

    def on_marker(self, name: str, time_lsl: float, trial: Any) -> None:
        super().on_marker(name, time_lsl, trial)
        if name == "cue" and self.habits.does("follows_cue"):
            self.look(trial.cue_side, self.settings.side_deg, time_lsl + 0.2, trial.delay_s)
        elif name == "target":
            meant = self._observer.keys(trial, self.settings, self.rng)
            keys, late_s, hasty_s = _with_habits(meant, self.settings, self.habits)
            first_s, second_s = self.rng.uniform(0.12, 0.2, 2)
            self._keys = [*zip(keys.values(), (first_s + late_s, hasty_s or second_s), strict=True)]
        elif name == "question":
            key, rt_s = self._keys.pop(0)
            self.lab.press(key.lower(), time_lsl + rt_s)


def describe(effect: float, options: Options) -> str:
    """Return a description of the planted effect."""
    behaviour = f"At any effect, uncued targets need {_UNCUED_COST - 1:.0%} more contrast."
    if not options.eeg or not effect:
        return f"No EEG effect of attention is planted. {behaviour}"
    return (
        "From 0.3 s after the cue to 0.6 s after the target, parietal alpha opposite the cued side "
        f"correlates {_coupling(effect):.2f} with frontal alpha instead of {_RESTING_COUPLING}. It "
        f"is also {_AMPLITUDE_CHANGE * effect:.0%} smaller, and alpha on the cued side as much "
        f"larger. {behaviour}"
    )


def simulate(run: SimulatedRun) -> None:
    """Play one run to its end."""
    s, rng = run.protocol.settings, run.rng
    observer = Observer.draw(rng)
    if run.rival.name == "unequal":
        observer = Observer({"left": 0.33, "right": 0.18})
    observer = observer.looking_at(s)
    now = run.START_S + 5
    rows = []
    for trial in run.trials():
        if trial.new_block:
            now += 5
        if trial.stage == "rest":
            run.mark(now, "rest_start")
            run.mark(now + s.rest_s, "rest_end")
            rows.append(run.record(onset_lsl=now, rest_end_lsl=now + s.rest_s))
            now += s.rest_s
            continue
        cue_lsl = now + s.fixation_ms / 1000
        onset_lsl = cue_lsl + s.tone_ms / 1000 + trial.delay_s
        rt_s = s.question_delay_s + rng.lognormal(np.log(0.5 if trial.valid else 0.55), 0.2)
        second_rt_s = rng.lognormal(np.log(0.5), 0.2)
        lag_s = rng.normal(_LAG_S, 0.0005)
        keys, late_s, hasty_s = _with_habits(observer.keys(trial, s, rng), s, run.habits)
        rt_s, second_rt_s = rt_s + late_s, hasty_s or second_rt_s
        second_lsl = onset_lsl + rt_s + s.between_questions_s
        end_lsl = second_lsl + second_rt_s
        run.mark(now, "fixation", 10)
        run.mark(cue_lsl, "cue", 21 if trial.cue_side == "left" else 22)
        run.mark(onset_lsl, "target", 31 if trial.target_side == "left" else 32)
        run.mark(onset_lsl + s.question_delay_s, "question")
        run.mark(onset_lsl + rt_s, "detection", 41)
        run.mark(second_lsl, "question")
        run.mark(end_lsl, "discrimination", 42)
        row = run.record(
            cue_lsl=cue_lsl,
            onset_lsl=onset_lsl,
            light_lsl=onset_lsl + lag_s,
            light_lag_s=lag_s,
            light_duration_s=s.target_ms / 1000,
            rt_s=rt_s - lag_s,
            response_lsl=onset_lsl + rt_s,
            false_starts=0,
            discrimination_rt_s=second_rt_s,
            discrimination_response_lsl=end_lsl,
            discrimination_false_starts=0,
            dropped_frames=0,
            **keys,
            **gaze_columns(run.habits.looks(), s),
            # The EEG is simulated after the trials, so no target can be locked to its phase here.
            **({"fired": False} if s.phase_locked else {}),
        )
        rows.append(row)
        now = end_lsl + s.iti_s + (s.feedback_s if trial.stage == "practice" else 0)
    if run.options.eeg:
        run.save_recording([_eeg(run, rows, now + 3)])


def _coupling(effect: float) -> float:
    return min(_RESTING_COUPLING + _COUPLING_GAIN * effect, 1.0)


def _eeg(run: SimulatedRun, rows: list[Row], end_s: float) -> Stream:
    """Three alpha sources, an evoked response and blinks, spread over the cap in 1/f noise."""
    rng, sfreq, labels = run.rng, run.options.sfreq, CAP[: run.options.n_channels]
    n_samples = round((end_s - run.START_S) * sfreq)

    def span(start_s: float, stop_s: float) -> slice:
        return slice(round((start_s - run.START_S) * sfreq), round((stop_s - run.START_S) * sfreq))

    attended = {side: np.zeros(n_samples) for side in ("left", "right")}
    eyes_closed, evoked = np.zeros(n_samples), np.zeros(n_samples)
    lags_s = np.arange(round(0.5 * sfreq)) / sfreq
    wave_uv = 6 * np.sin(2 * np.pi * 5 * lags_s) * np.exp(-(((lags_s - 0.18) / 0.08) ** 2))
    for row in rows:
        if row["stage"] == "rest":
            eyes_closed[span(row["onset_lsl"], row["onset_lsl"] + run.protocol.settings.rest_s)] = 1
            continue
        attended[row["cue_side"]][span(row["cue_lsl"] + 0.3, row["light_lsl"] + 0.6)] = 1
        first = span(row["light_lsl"], end_s).start
        evoked[first : first + len(wave_uv)] = wave_uv

    peak_hz = rng.uniform(9.75, 11.75)
    frontal = signals.rhythm(n_samples, sfreq, rng, peak_hz=peak_hz, amplitude_uv=8)
    sources = [(0.0, 1.5, 1.3, frontal.real), (0.0, -4.0, 2.0, evoked)]
    ramp = np.hanning(round(0.2 * sfreq) | 1)
    left, right = (np.convolve(attended[side], ramp / ramp.sum(), "same") for side in attended)
    rival, state = run.rival, run.rival.drift(np.arange(n_samples) / sfreq)
    change = _coupling(run.effect) - _RESTING_COUPLING
    if rival.name == "individual":
        change += rival.rng.uniform(-0.3, 0.3)
    for x, opposite, same in ((-2.2, right, left), (2.2, left, right)):
        share = np.clip(_RESTING_COUPLING + change * opposite + 0.15 * state, 0, 1)
        own = signals.rhythm(
            n_samples, sfreq, rng, peak_hz=peak_hz, amplitude_uv=8, drift_hz=1.2
        ).real
        driven = (frontal * np.exp(-1j * np.radians(_LAG_DEG))).real
        gain = (1 + eyes_closed) * (1 + _AMPLITUDE_CHANGE * run.effect * (same - opposite))
        gain *= np.exp(0.2 * state) + 0.15 * (opposite - same) * (rival.name == "gain")
        sources.append((x, -2.8, 1.5, gain * (share * driven + np.sqrt(1 - share**2) * own)))
        sources += _rival_sources(run, rows, x, opposite - same, peak_hz)
    sources.append((0.0, 0.0, 4.0, 30 * state))
    blinks = signals.blinks(n_samples, sfreq, rng, per_minute=2) * (1 - eyes_closed)
    sources.append((0.0, 5.0, 1.8, blinks))

    if (real := run.real_eeg(labels, n_samples, sfreq)) is None:
        data = signals.pink_noise(len(labels) + 2, n_samples, sfreq, rng, sd_uv=6)
    else:
        data = np.vstack([real, signals.pink_noise(2, n_samples, sfreq, rng, sd_uv=6)])
    hum = 2 * np.sin(2 * np.pi * 50 * np.arange(n_samples) / sfreq)
    for channel, label in zip(data, labels, strict=False):
        at_x, at_y = grid_place(label)
        for x, y, reach, source in sources:
            if (gain := np.exp(-((at_x - x) ** 2 + (at_y - y) ** 2) / (2 * reach**2))) > 0.01:
                channel += gain * source
        channel += hum
        if label == _NOISY_CHANNEL:
            channel += rng.normal(0, 80, n_samples)
    data[-2] += blinks
    if rival.name == "eyes":
        data[-1] += _EYES_UV * (right - left)
    kinds = ["EEG"] * len(labels) + ["EOG"] * 2
    return Stream("EEG", data, sfreq, run.START_S, [*labels, "VEOG", "HEOG"], kinds)


def _rival_sources(
    run: SimulatedRun, rows: list[Row], x: float, attention: Array, peak_hz: float
) -> list[tuple[float, float, float, Array]]:
    """Return what a hard null adds in the hemisphere at `x`, each as (x, y, reach, wave).

    `attention` is 1 while the cue points away from that hemisphere, and −1 while it points to it.
    """
    rival, sfreq, n_samples = run.rival, run.options.sfreq, len(attention)
    lags_s = np.arange(round(0.9 * sfreq)) / sfreq
    opposite = [r for r in rows if r.get("target_side") == ("right" if x < 0 else "left")]
    starts = [(row["light_lsl"] - run.START_S) * sfreq for row in opposite]
    sizes = rival.rng.normal(1, 0.3, len(starts))

    def after_targets(wave: Array) -> Array:
        trace = np.zeros(n_samples)
        add_at(trace, starts, wave, sizes)
        return trace

    if rival.name in ("power", "shared_source"):
        alpha = signals.rhythm(n_samples, sfreq, rival.rng, peak_hz=peak_hz, amplitude_uv=12).real
        if rival.name == "power":
            return [(x, -2.8, 1.5, alpha * (1 - 0.15 * attention))]
        return [(x, -1.5, 3.0, alpha * (1 + 0.15 * attention))]
    if rival.name in SHAPES:
        return [(x, -2.0, 3.0, after_targets(15 * rival.course(lags_s, 0.1, 0.4)))]
    if rival.name == "evoked":
        back, front = (12 * rival.burst(lags_s - lag_s, 11, 0.2, 0.4) for lag_s in (0, 0.025))
        return [(x, -2.8, 1.5, after_targets(back)), (0.0, 1.5, 1.3, after_targets(front))]
    if rival.name == "eyes":
        spikes = np.maximum(np.gradient(attention), 0) * sfreq  # The eye muscles' spike potential.
        return [(1.5 * x, 3.5, 2.5, -_EYES_UV * attention), (x, -2.0, 3.0, spikes)]
    return []
