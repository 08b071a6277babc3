"""Three phase predictors from the literature. Each reads the target channel alone."""

import numpy as np
from scipy import fft, linalg, signal

from phasekit.core.arrays import Array
from phasekit.core.phase.predictor import LEADS_S, MAX_LEAD_S, Predictor
from phasekit.core.phase.rest import Rest
from phasekit.core.phase.truth import paper_filter


class PaperPredictor(Predictor):
    """Vigué-Guix et al. (2022): extend a sine from the last peak of the forward-filtered EEG.

    As published, the filter's phase shift is left uncorrected.
    """

    def __init__(self, rest: Rest) -> None:
        super().__init__(rest, memory_s=10.0)
        self._sos = paper_filter(self.sfreq, self.peak_hz)

    def strong_enough(self) -> bool:
        """Whether the last second's mean amplitude is above 30% of the buffer's median."""
        amplitude_uv = np.abs(signal.hilbert(self._filtered(self._n_unbroken)))
        return bool(amplitude_uv[-round(self.sfreq) :].mean() > 0.3 * np.median(amplitude_uv))

    def _filtered(self, n_samples: int) -> Array:
        x = self._newest(min(n_samples, self._n_unbroken))[0]
        return signal.sosfilt(self._sos, x - x.mean())

    def _predict(self) -> Array:
        # The filter forgets within a second, so the older samples cannot move the last peak.
        wave = self._filtered(round(2 * self.sfreq))
        inner = wave[1:-1]
        peaks = 1 + np.flatnonzero((inner > 0) & (inner > wave[:-2]) & (inner >= wave[2:]))
        if not len(peaks):
            return np.zeros(len(LEADS_S), complex)
        age_s = (len(wave) - 1 - peaks[-1]) / self.sfreq
        return wave[peaks[-1]] * np.exp(2j * np.pi * self.peak_hz * (age_s + LEADS_S))


class EchtPredictor(Predictor):
    """The endpoint-corrected Hilbert transform (Schreglmann et al. 2021), extended as a sine.

    The transform is linear and only its last value is needed, so it runs as one dot product.
    Its taps are made blind to offset and drift, and exact for a sine at the peak frequency.
    """

    def __init__(self, rest: Rest) -> None:
        super().__init__(rest)
        n = self._window.n_samples
        band_hz = [self.peak_hz * 0.75, self.peak_hz * 1.25]
        sos = signal.butter(1, band_hz, "bandpass", fs=self.sfreq, output="sos")
        freqs_hz = fft.fftfreq(n, 1 / self.sfreq)
        response = signal.sosfreqz(sos, freqs_hz, fs=self.sfreq)[1] * 2 * (freqs_hz > 0)
        taps = signal.detrend(fft.ifft(response)[::-1])
        wave = np.exp(2j * np.pi * self.peak_hz * np.arange(1 - n, 1) / self.sfreq)
        self._taps = taps * 2 / (taps @ wave)
        self._extension = np.exp(2j * np.pi * self.peak_hz * LEADS_S)

    def _predict(self) -> Array:
        return self._taps @ self._newest(len(self._taps))[0] * self._extension


class ArPredictor(Predictor):
    """Autoregressive forward prediction, in the manner of Zrenner et al. (2018).

    The last half second is band-passed with zero phase and its distorted end is cut off. A
    Yule-Walker model, fitted afresh each time, extends what is left, and a Hilbert transform
    gives the phase.
    """

    _RATE_HZ = 250.0
    _FILTER_S = 0.2
    _EDGE_S = 0.04
    _ORDER_S = 0.06

    def __init__(self, rest: Rest) -> None:
        super().__init__(rest)
        self._factor = max(round(self.sfreq / self._RATE_HZ), 1)
        rate_hz = self.sfreq / self._factor
        n = self._window.n_samples // self._factor
        n_edge = round(self._EDGE_S * rate_hz)
        band_hz = [self.peak_hz - 2, self.peak_hz + 2]
        taps = signal.firwin(
            round(self._FILTER_S * rate_hz) | 1, band_hz, pass_zero=False, fs=rate_hz
        )
        band_pass = linalg.convolution_matrix(taps, n, mode="same")
        self._filter = signal.detrend(band_pass[: n - n_edge])
        self._order = round(self._ORDER_S * rate_hz)
        self._future = np.zeros(n_edge + round((MAX_LEAD_S + 0.1) * rate_hz))
        newest_s = -(self._factor - 1) / 2 / self.sfreq
        times_s = newest_s + (np.arange(n - n_edge + len(self._future)) - (n - 1)) / rate_hz
        # Column k is the analytic signal of an impulse at sample k, read off at each lead.
        analytic = signal.hilbert(np.eye(len(times_s)), 2 * len(times_s))[:, : len(times_s)]
        self._to_leads = np.array([np.interp(LEADS_S, times_s, row) for row in analytic]).T.copy()

    def _predict(self) -> Array:
        x = self._newest(self._filter.shape[1] * self._factor)[0]
        past = self._filter @ x.reshape(-1, self._factor).mean(axis=1)
        lags = np.correlate(past, past, "full")[len(past) - 1 : len(past) + self._order]
        if lags[0] < 1e-18:
            return np.zeros(len(LEADS_S), complex)
        model = linalg.solve_toeplitz(lags[:-1], lags[1:], check_finite=False)
        memory = np.correlate(model, past[: -self._order - 1 : -1], "full")[self._order - 1 :]
        future = signal.lfilter([1.0], np.append(1, -model), self._future, zi=memory)[0]
        return self._to_leads @ np.concatenate([past, future])
