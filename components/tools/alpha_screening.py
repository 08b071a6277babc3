"""The screening shown to the experimenter after the rest: spectrum, verdict and accuracy."""

import io
import math

from matplotlib.figure import Figure
from PIL import Image

from phasekit.components.phase_trigger.runtime import PhaseTrigger
from phasekit.core.files.page import COLOURS
from phasekit.core.phase.reference import expected_accuracy


class AlphaScreening:
    """Calibrate a trigger on the run's rest, and prepare a screen that shows the verdict.

    Parameters
    ----------
    trigger : PhaseTrigger
        The trigger to calibrate.

    Attributes
    ----------
    passed : bool
        Whether the rest has one clear peak.
    expected_sd_deg : float
        The SD of the phase error that the trigger is expected to reach, in degrees.
    text, image
        The verdict in words, and a picture of the spectrum, for a Text and an Image component.
    keys : list of str
        The keys to offer: space after a pass; after a failure, `o` to override or `q` to end.
    """

    def __init__(self, trigger: PhaseTrigger) -> None:
        trigger.calibrate()
        assert trigger.screening is not None
        assert trigger.rest is not None
        self._session, self._screening = trigger.session, trigger.screening
        self.passed = self._screening.passed
        self.expected_sd_deg = expected_accuracy(
            trigger.rest.channels(trigger.labels),
            trigger.rest.sfreq,
            method=trigger.method,
            peak_hz=self._screening.peak_hz,
            gate=trigger.gate,
            max_error_deg=trigger.max_error_deg,
            weights=trigger.weights,
        )
        self.keys = ["space"] if self.passed else ["o", "q"]
        self.text = self._describe(trigger.missing_channels)
        self.image = self._draw()

    def decide(self, key: str) -> None:
        """Add the screening and the experimenter's answer to the current trial.

        Parameters
        ----------
        key : str
            The one of `keys` that was pressed.
        """
        overridden = not self.passed and key == "o"
        if overridden:
            self._session.events.log("screening_overridden", self._screening.reason)
        self._session.add(
            peak_hz=self._screening.peak_hz,
            expected_sd_deg=self.expected_sd_deg,
            screening_passed=self.passed,
            screening_overridden=overridden,
        )

    def _describe(self, missing: list[str]) -> str:
        lines = [f"Screening {'passed' if self.passed else 'FAILED'}. {self._screening.reason}"]
        if math.isnan(self.expected_sd_deg):
            lines.append("The rest is too short to tell the phase accuracy.")
        else:
            lines.append(f"Expect a phase error of about {self.expected_sd_deg:.0f}° (SD).")
        if missing:
            lines.append(f"Not in this cap: {', '.join(missing)}.")
        keys = "Space goes on." if self.passed else "O overrides (this is logged). Q ends the run."
        return "\n".join([*lines, keys])

    def _draw(self) -> Image.Image:
        figure = Figure(figsize=(6, 3), layout="constrained")
        axes = figure.subplots()
        axes.axvspan(*self._screening.band_hz, color="0.92")
        freqs_hz, background = self._screening.freqs_hz, self._screening.background
        if background is None:
            axes.axhline(1, color="0.4", linestyle=":")
        else:
            axes.semilogy(freqs_hz, background, ":", color="0.4", label="1/f background")
            axes.legend()
        axes.axvline(self._screening.peak_hz, color=COLOURS[1])
        axes.plot(freqs_hz, self._screening.power, color=COLOURS[0])
        axes.set(xlabel="Frequency (Hz)", ylabel="Power / mean power", xlim=(1, 40))
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=120)
        return Image.open(png).convert("RGB")
