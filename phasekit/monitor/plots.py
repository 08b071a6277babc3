"""The monitor's plots. Each has a `show_...` method that takes the newest data."""

import html
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from scipy import signal

from phasekit.core.arrays import Array
from phasekit.core.files.page import COLOURS
from phasekit.hardware.streams.status import TrialPoint

SHOWN_S, SETTLING_S = 5.0, 2.0
RED, GREY, BLUE = "#c62828", "#555555", COLOURS[0]
_SPACING_UV = 100.0
_DRAWN_HZ = 100.0
_ANSWERS_AVERAGED = 20


class Plot(pg.PlotWidget):
    """A plot that the mouse cannot move. Keep its title short: a plot is never narrower."""

    def __init__(self, title: str, bottom: str = "", left: str = "") -> None:
        super().__init__(background="w", title=title, enableMenu=False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        for side, label in (("bottom", bottom), ("left", left)):
            self.getAxis(side).enableAutoSIPrefix(False)
            self.setLabel(side, label or None)

    def dots(self, colour: str) -> pg.PlotDataItem:
        return self.plot(pen=None, symbol="o", symbolSize=5, symbolPen=None, symbolBrush=colour)


class Traces(Plot):
    def __init__(self) -> None:
        super().__init__(f"EEG, 1–40 Hz, {_SPACING_UV:g} µV between lines", "Seconds")
        self._good, self._bad = self.plot(pen=GREY), self.plot(pen=RED)
        self._labels: Sequence[str] = ()
        self.setXRange(-SHOWN_S, 0, padding=0)

    def show_eeg(self, data_uv: Array, sfreq: float, labels: Sequence[str], bad: Array) -> None:
        if labels != self._labels:
            self._labels = labels
            self.getAxis("left").setTicks([[(-i, label) for i, label in enumerate(labels)]])
            self.setYRange(-len(labels), 1, padding=0)
        if not data_uv.size:
            self._good.clear()
            self._bad.clear()
            return
        sos = signal.butter(4, [1, min(40, 0.45 * sfreq)], "bandpass", fs=sfreq, output="sos")
        waves = signal.sosfilt(sos, np.nan_to_num(data_uv - data_uv[:, :1]))
        step = max(int(sfreq / _DRAWN_HZ), 1)
        waves = waves[:, -round(SHOWN_S * sfreq) :: step] / _SPACING_UV
        waves = waves.clip(-1.5, 1.5) - np.arange(len(labels))[:, None]
        times_s = np.arange(-waves.shape[1], 0) * step / sfreq
        # Two curves for all channels draw many times faster than one for each.
        for curve, rows in ((self._good, waves[~bad]), (self._bad, waves[bad])):
            joined = np.tile(times_s < times_s[-1], len(rows))
            curve.setData(np.tile(times_s, len(rows)), rows.ravel(), connect=joined)


class Spectrum(Plot):
    def __init__(self) -> None:
        super().__init__("Spectrum of the good electrodes", "Hz", "dB re 1 µV²/Hz")
        self.addLegend(offset=(-5, 5), labelTextColor="k")
        self._all = self.plot(pen=pg.mkPen(GREY, width=2), name="all")
        self._back = self.plot(pen=pg.mkPen(BLUE, width=2), name="back of the head")

    def show_eeg(self, data_uv: Array, sfreq: float, good: Array, back: Array) -> None:
        for curve, rows in ((self._all, good), (self._back, good & back)):
            if not rows.any() or data_uv.shape[1] < 2 * sfreq:
                curve.clear()
                continue
            waves = np.nan_to_num(data_uv[rows])
            hz, power = signal.welch(waves, sfreq, nperseg=round(2 * sfreq), detrend="linear")
            shown = (hz >= 1) & (hz <= 65)
            curve.setData(hz[shown], 10 * np.log10(power.mean(axis=0)[shown] + 1e-6))


class Answers(Plot):
    def __init__(self) -> None:
        super().__init__("Accuracy", "Trial", f"% of the last {_ANSWERS_AVERAGED}")
        self.setYRange(0, 100)
        self.addLine(y=50, pen=pg.mkPen(GREY, dash=[4, 4]))
        self._curve = self.plot(pen=pg.mkPen(BLUE, width=2))

    def show_trials(self, trials: Sequence[TrialPoint]) -> None:
        answered = [point for point in trials if point.correct is not None]
        correct = [bool(point.correct) for point in answered]
        shares = [np.mean(correct[: i + 1][-_ANSWERS_AVERAGED:]) for i in range(len(correct))]
        self._curve.setData([point.trial for point in answered], 100 * np.array(shares))
        self.setVisible(bool(answered))


class ReactionTimes(Plot):
    def __init__(self) -> None:
        super().__init__("Reaction time", "Trial", "ms")
        self._dots = self.dots(BLUE)

    def show_trials(self, trials: Sequence[TrialPoint]) -> None:
        rts_ms = {point.trial: 1000 * point.rt_s for point in trials if point.rt_s is not None}
        self._dots.setData(list(rts_ms), list(rts_ms.values()))
        if rts_ms:
            self.setLabel("left", f"ms (median {np.median(list(rts_ms.values())):.0f})")
        self.setVisible(bool(rts_ms))


class Staircases(Plot):
    def __init__(self) -> None:
        super().__init__("Staircase", "Trial")
        self.addLegend(offset=(-1, -1), labelTextColor="k", verSpacing=-8)

    def show_trials(self, trials: Sequence[TrialPoint]) -> None:
        self.clear()
        names = sorted({point.staircase for point in trials if point.staircase})
        for name, colour in zip(names, COLOURS, strict=False):
            levels = {p.trial: p.level for p in trials if p.staircase == name and p.level}
            pen, plain = pg.mkPen(colour, width=2), html.escape(name)
            self.plot(list(levels), list(levels.values()), pen=pen, name=plain)
        self.setYRange(0, max((point.level or 0 for point in trials), default=1))
        self.setVisible(bool(names))


class PhaseErrors(Plot):
    """Each trial is a dot, the newest outermost. The target is up, and late is clockwise."""

    def __init__(self) -> None:
        super().__init__("Phase error")
        self.setAspectLocked()
        self.hideAxis("left")
        self.hideAxis("bottom")
        self.setRange(xRange=(-1.4, 1.4), yRange=(-1.25, 1.25))
        angles = np.linspace(0, 2 * np.pi, 100)
        self.plot(np.sin(angles), np.cos(angles), pen=GREY)
        places = {"target": (0, 1.15), "late": (1.25, 0), "early": (-1.28, 0), "180°": (0, -1.15)}
        for word, place in places.items():
            self.addItem(label := pg.TextItem(word, GREY, anchor=(0.5, 0.5)))
            label.setPos(*place)
        self._dots, self._mean = self.dots(BLUE), self.plot(pen=pg.mkPen(COLOURS[1], width=3))

    def show_trials(self, trials: Sequence[TrialPoint]) -> None:
        errors = np.radians([p.phase_error_deg for p in trials if p.phase_error_deg is not None])
        self.setVisible(bool(len(errors)))
        if len(errors):
            radii = np.linspace(0.97, 0.55, len(errors))[::-1]
            self._dots.setData(radii * np.sin(errors), radii * np.cos(errors))
            self._mean.setData([0, np.sin(errors).mean()], [0, np.cos(errors).mean()])
