"""Send trigger codes, and find the route by which the amplifier gives them back."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from phasekit.check.findings import Finding, judge
from phasekit.components.session.session import Session
from phasekit.core.arrays import Array
from phasekit.core.signals import delay
from phasekit.core.signals.channels import channel_key, find_channel
from phasekit.core.signals.triggers import NO_CODE, Triggers, decode_channel, decode_markers
from phasekit.hardware.ports.pulses import encode
from phasekit.hardware.streams import lsl
from phasekit.hardware.streams.eeg import Amplifier
from phasekit.hardware.streams.inlet import Chunk
from phasekit.hardware.streams.markers import MarkerListener, listen_to_markers
from phasekit.hardware.timing.messages import PulseSent

MARGIN_S = 0.0015
_LEAST_PULSES = 18
_MOST_PULSES = 200
_FINE_S = 0.0008


@dataclass(frozen=True)
class Echo:
    """The pulses as they came back by one route, and the delay that they show."""

    route: str
    pulses: Triggers
    estimate: delay.DelayEstimate | None

    @property
    def steady(self) -> bool:
        return bool(self.estimate and self.estimate.steady)

    @property
    def is_fine(self) -> bool:
        return bool(self.estimate and self.steady and self.estimate.margin_s < _FINE_S)


class LoopBack:
    """Sends pulses, and listens for them in the EEG and in its computer's marker streams."""

    def __init__(self, session: Session) -> None:
        self.codes: list[int] = []
        self._session, self._eeg = session, session.devices.eeg
        self._sent_lsl: list[float] = []
        self._pulls: list[tuple[float, Chunk]] = []
        self._markers = listen_to_markers(self._eeg.inlet.hostname) if self._eeg else []
        # Uneven pauses keep the pulses from locking to the amplifier's samples and chunks.
        self._rng = np.random.default_rng(0)
        session.devices.controller.listen(PulseSent, lambda m: self._sent_lsl.append(m.time_lsl))

    def run(self, codes: list[int]) -> list[Echo]:
        """Send the codes until the delay is precise. Returns each route's echo, the best first."""
        if (eeg := self._eeg) is None:
            self._send(codes)
            return []
        self._session.poll()
        with contextlib.ExitStack() as stack:
            eeg.listeners.append(lambda chunk: self._pulls.append((lsl.now(), chunk)))
            stack.callback(eeg.listeners.pop)
            for listener in self._markers:
                stack.callback(listener.close)
            while True:
                self._send(codes * math.ceil(_LEAST_PULSES / len(codes)))
                echoes = self._echoes(eeg)
                # A channel that shows nothing may be one that loses most codes: try it again.
                retries = 2 * _LEAST_PULSES if self._trigger_rows(eeg) else 0
                most = _MOST_PULSES if echoes else retries
                if (echoes and echoes[0].is_fine) or len(self.codes) >= most:
                    return echoes

    def finding(self, echoes: list[Echo]) -> Finding:
        """Judge the codes by the route that gave most of them back."""
        if not (echoes and self._eeg):
            text = f"Sent the codes {_listed(self.codes)}, but no channel or stream shows them."
            if self._eeg and self._trigger_rows(self._eeg):
                return Finding("triggers", "fail", text, self._remedy())
            remedy = "Look for them in the amplifier's program, or set eeg.trigger_channel."
            return Finding("triggers", "not measured", text, remedy)
        echo = min(echoes, key=lambda echo: abs(len(echo.pulses.codes) - len(self.codes)))
        seen, where = self._codes_seen(echo), echo.pulses.origin
        if len(echo.pulses.codes) != len(self.codes):
            text = f"Sent {len(self.codes)} pulses, and {where} shows {len(echo.pulses.codes)}."
            if lost := set(self.codes) - set(seen or self.codes):
                text += f" These codes never came: {_listed(sorted(lost))}."
            return Finding("triggers", "fail", text, self._remedy())
        text = f"{len(self.codes)} pulses, covering each code line, came back in {where}"
        if seen is None:
            return Finding("triggers", "pass", f"{text}, which does not show their lengths.")
        pairs = zip(self.codes, seen, strict=True)
        wrong = dict.fromkeys(f"{sent} came as {came}" for sent, came in pairs if sent != came)
        text += f", but {', '.join(wrong)}." if wrong else " with the right codes."
        remedy = "Check the order of markers.pins and the cable; lengthen markers.pulse_ms."
        return judge("triggers", text, {remedy: wrong})

    def _remedy(self) -> str:
        advice = self._eeg.connector.trigger_advice if self._eeg else ""
        return f"Check the trigger cable, the port's address and markers.pulse_ms. {advice}".strip()

    def _codes_seen(self, echo: Echo) -> list[int] | None:
        markers, widths_s = self._session.rig.markers, echo.pulses.widths_s
        if markers.ttl == "value":
            return echo.pulses.codes.tolist()
        if widths_s is None or echo.route == "marker arrivals":
            return None
        return [round(1000 * width_s / markers.pulse_ms) for width_s in widths_s]

    def _send(self, codes: list[int]) -> None:
        self._wait(0.2)
        for code in codes:
            pulse = encode(self._session.rig, code)
            self._session.events.send("check", code=code)
            self._wait(self._rng.uniform(0.06, 0.16) + (pulse.width_s if pulse else 0))
        self._wait(delay.LONGEST_DELAY_S + 0.1)
        self.codes += codes

    def _wait(self, seconds: float) -> None:
        def poll_markers() -> None:
            for listener in self._markers:
                listener.poll()

        self._session.wait(seconds, until=poll_markers)

    def _echoes(self, eeg: Amplifier) -> list[Echo]:
        if not self._pulls:
            return []
        times_s = np.concatenate([chunk.times for _, chunk in self._pulls]) + eeg.inlet.delay_s
        echoes = [self._channel_echo(eeg, row, times_s) for row in self._trigger_rows(eeg)]
        for listener in self._markers:
            echoes += self._marker_echoes(eeg, listener, times_s)
        biased = eeg.connector.biased_routes
        found = [echo for echo in echoes if len(echo.pulses.codes)]
        return sorted(found, key=lambda echo: (not echo.steady, echo.route in biased))

    def _trigger_rows(self, eeg: Amplifier) -> list[int]:
        assert self._session.rig.eeg is not None
        config, labels = self._session.rig.eeg, eeg.inlet.labels
        if config.trigger_channel:
            return [find_channel(labels, config.trigger_channel)]
        sync = channel_key(config.sync_channel or "sync")
        kinds = enumerate(eeg.description.kinds)
        return [i for i, kind in kinds if kind == "stim" and sync not in channel_key(labels[i])]

    def _channel_echo(self, eeg: Amplifier, row: int, times_s: Array) -> Echo:
        values = np.concatenate([chunk.data[row] for _, chunk in self._pulls])
        values = np.round(values / eeg.inlet.scale[row], 6)
        pulses = decode_channel(f"the channel '{eeg.inlet.labels[row]}'", values, times_s)
        assert pulses.indices is not None
        bounds = delay.Bounds(times_s[pulses.indices - 1], times_s[pulses.indices])
        return self._echo("trigger channel", pulses, bounds)

    def _marker_echoes(self, eeg: Amplifier, heard: MarkerListener, times_s: Array) -> list[Echo]:
        origin = f"the marker stream '{heard.name}'"
        stamps, arrivals_lsl = np.array(heard.stamps), np.array(heard.arrivals_lsl)
        eeg_stamps = np.concatenate([chunk.stamps for _, chunk in self._pulls])
        are_sane = len(stamps) and np.ptp(stamps - arrivals_lsl) < 1
        pulses = decode_markers(origin, heard.values, stamps if are_sane else arrivals_lsl)
        if (pulses.codes == NO_CODE).all():
            return []
        pulls_lsl, newest_s = np.array([(at, chunk.times[-1]) for at, chunk in self._pulls]).T
        by_stamp = delay.bounds_by_stamp(stamps[pulses.indices], eeg_stamps, times_s)
        by_arrival = delay.bounds_by_arrival(
            arrivals_lsl[pulses.indices], pulls_lsl, newest_s + eeg.inlet.delay_s
        )
        return [
            self._echo("marker stamps", pulses, by_stamp),
            self._echo("marker arrivals", pulses, by_arrival),
        ]

    def _echo(self, route: str, pulses: Triggers, bounds: delay.Bounds | None) -> Echo:
        estimate = delay.estimate_delay(bounds, np.array(self._sent_lsl)) if bounds else None
        return Echo(route, pulses, estimate)


def _listed(codes: list[int]) -> str:
    return ", ".join(map(str, dict.fromkeys(codes)))
