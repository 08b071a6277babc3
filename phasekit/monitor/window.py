"""The monitor's window."""

import html

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtWidgets

from phasekit.core.signals.channels import channel_key
from phasekit.hardware.streams.status import RunStatus
from phasekit.monitor import plots
from phasekit.monitor.listener import Listener, Notice

_FRAME_MS, _FRAMES_FOR_EACH_UPDATE = 200, 5
_ELECTRODES_ACROSS = 8
_GREEN = "#2e7d32"
_STYLE = "QWidget { background: white; color: black; } QTextBrowser { border: none; }"


class MonitorWindow(QtWidgets.QWidget):
    """The EEG on the left. On the right: the run, the alerts, the electrodes and the plots."""

    def __init__(self, listener: Listener) -> None:
        super().__init__()
        pg.setConfigOptions(foreground="k")
        self._listener = listener
        self._n_frames = 0
        self._shown_run: RunStatus | None = None
        self._shown_html: dict[QtWidgets.QTextBrowser, str] = {}
        self.setWindowTitle("phasekit monitor")
        self.setStyleSheet(_STYLE)
        self.resize(1300, 800)
        self.heading, self.details = _label(15), _label(11)
        self.progress = QtWidgets.QProgressBar(visible=False)
        self.alerts, self.electrodes = QtWidgets.QTextBrowser(), QtWidgets.QTextBrowser()
        self.traces, self.spectrum = plots.Traces(), plots.Spectrum()
        self.run_plots = (
            plots.Answers(),
            plots.ReactionTimes(),
            plots.Staircases(),
            plots.PhaseErrors(),
        )
        self._lay_out()
        self._timer = QtCore.QTimer(self, timeout=self._tick)
        self._timer.start(_FRAME_MS)
        self.refresh()

    def refresh(self) -> None:
        """Read new data, and redraw everything but the scrolling EEG."""
        listener = self._listener
        listener.update()
        self._set_html(self.alerts, _notices_html(listener.notices()))
        self._set_html(self.electrodes, _electrodes_html(listener.states))
        if eeg := listener.eeg:
            good = np.array([listener.states.get(label) == "ok" for label in eeg.labels], bool)
            keys = [channel_key(label) for label in eeg.labels]
            back = np.array([key.startswith(("o", "p")) for key in keys], bool)
            self.spectrum.show_eeg(eeg.latest(2 * plots.SHOWN_S), eeg.sfreq, good, back)
        if (run := listener.run) is None:
            self.heading.setText("No run is on")
            self.details.setText(f"{eeg.name}, {eeg.sfreq:g} Hz" if eeg else "")
        elif run != self._shown_run:
            self._show_run(run)

    def _tick(self) -> None:
        self._n_frames += 1
        if self._n_frames % _FRAMES_FOR_EACH_UPDATE == 0:
            self.refresh()
        if (eeg := self._listener.eeg) and not self.isMinimized():
            states = self._listener.states
            bad = np.array([states.get(label, "ok") != "ok" for label in eeg.labels], bool)
            data_uv = eeg.latest(plots.SHOWN_S + plots.SETTLING_S)
            self.traces.show_eeg(data_uv, eeg.sfreq, eeg.labels, bad)

    def _show_run(self, run: RunStatus) -> None:
        self._shown_run = run
        self.heading.setText(run.title)
        facts = ["The run has ended" if run.ended else run.position.capitalize()]
        if run.minutes_left is not None and not run.ended:
            facts.append(f"About {max(round(run.minutes_left), 1)} min left, without breaks")
        facts.append(f"{run.dropped_frames} frames dropped in {run.n_trials} trials")
        phase = f"\nPhase error. {run.phase_accuracy}" if run.phase_accuracy else ""
        self.details.setText(". ".join(filter(None, facts)) + f".{phase}")
        self.progress.setVisible(run.share_done is not None)
        self.progress.setValue(round(100 * (run.share_done or 0)))
        for plot in self.run_plots:
            plot.show_trials(run.trials)

    def _set_html(self, box: QtWidgets.QTextBrowser, text: str) -> None:
        if self._shown_html.get(box) != text:  # Else the box would scroll back each second.
            self._shown_html[box] = text
            box.setHtml(text)

    def _lay_out(self) -> None:
        head, run = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        head.addWidget(self.electrodes, 1)
        head.addWidget(self.spectrum, 1)
        for plot in self.run_plots:
            run.addWidget(plot, 1)
            plot.setVisible(False)
        right = QtWidgets.QVBoxLayout()
        for widget in (self.heading, self.details, self.progress):
            right.addWidget(widget)
        right.addWidget(self.alerts, 2)
        right.addLayout(head, 3)
        right.addLayout(run, 3)
        whole = QtWidgets.QHBoxLayout(self)
        whole.addWidget(self.traces, 1)
        whole.addLayout(right, 2)


def _label(size_pt: int) -> QtWidgets.QLabel:
    label = QtWidgets.QLabel(wordWrap=True, textFormat=QtCore.Qt.TextFormat.PlainText)
    label.setStyleSheet(f"font-size: {size_pt}pt")
    return label


def _notices_html(notices: list[Notice]) -> str:
    lines = [
        f"<b style='color: {plots.RED if notice.urgent else plots.GREY}'>"
        f"{html.escape(notice.text)}</b> {html.escape(notice.remedy)}"
        for notice in notices
    ]
    lines = lines or [f"<b style='color: {_GREEN}'>No alerts.</b>"]
    return "".join(f"<p style='font-size: 12pt; margin: 3px 0'>{line}</p>" for line in lines)


def _electrodes_html(states: dict[str, str]) -> str:
    cells = [
        f"<td align='center' bgcolor='{'#dcedc8' if state == 'ok' else plots.RED}' "
        f"style='color: {'black' if state == 'ok' else 'white'}'>"
        f"<b>{html.escape(label)}</b><br>{state}</td>"
        for label, state in states.items()
    ]
    rows = (cells[i : i + _ELECTRODES_ACROSS] for i in range(0, len(cells), _ELECTRODES_ACROSS))
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    return f"<table width='100%' cellspacing='3' cellpadding='3'>{body}</table>"
