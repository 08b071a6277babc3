"""The default phase predictor: a complex FIR filter fitted to the participant's resting EEG."""

import numpy as np
from scipy import linalg

from phasekit.core.arrays import Array
from phasekit.core.phase.predictor import Predictor
from phasekit.core.phase.rest import Rest
from phasekit.core.phase.window import MAINS_HZ, Window

# A prior on a channel's taps: the ridge penalty, as seconds of EEG, and the age over which the
# penalty grows e-fold. The newest samples matter most, so old taps are held nearer to zero.
_TARGET_PRIOR = (0.3, 0.1)
# How much the extra channels add varies widely, so cross-validation picks their prior.
_EXTRA_PRIORS = ((1e6, 0.04), (8.0, 0.04), (1.0, 0.04), (0.3, 0.1), (0.03, 0.2))
_N_FOLDS = 4
# The real and imaginary parts of the leads up to 50 ms, by which filters are compared.
_SCORED = slice(12)
_MIN_SHARED_CLEAN = 0.7
# The close filter gets half the weight when `_alarms` gives this many times its usual output.
_DOUBT_AT = 3.0


class WienerPredictor(Predictor):
    """Ridge regression from the last half second to the zero-phase analytic signal ahead.

    Each lead has two filters. The close one reads all channels, and suits EEG like that of the
    rest. The guarded one reads the target alone, and is blind to drift and hum even if the rest
    had none. It takes over as the two disagree more than they did at rest, and while an extra
    channel is bad. Both are blind to offsets, so there is no high-pass that needs time to settle.
    """

    def __init__(self, rest: Rest) -> None:
        super().__init__(rest)
        future, window = rest.future, rest.window
        self._used = _usable_channels(rest)
        rows = rest.trusted & rest.clean[:, self._used].all(axis=1)
        means = rest.means[np.ix_(self._used, rows)]
        offset = np.ones((len(window.widths), 1))
        self._close, self._optimism = _fit(rest, means, future[rows], offset, offset[:, :0])
        damped = _interference(window)
        self._guarded, _ = _fit(rest, means[:1], future[rows], window.nuisance, damped)
        self._alarms = _alarms(window, means, self._close, self._guarded)

    def _predict(self) -> Array:
        means = self._bin_means()
        forecast = means[0] @ self._guarded
        if self._extras_are_clean():
            inputs = means.take(self._used, axis=0).ravel()
            alarms = self._alarms @ inputs
            doubt = float(alarms @ alarms)
            forecast += (inputs @ self._close - forecast) / (1 + doubt * doubt)
        return forecast.view(complex)

    def _extras_are_clean(self) -> bool:
        if len(self._used) == 1:
            return True
        flat, artefact = (verdict.tolist() for verdict in self._verdicts())
        return not any(flat[channel] or artefact[channel] for channel in self._used[1:])


def _usable_channels(rest: Rest) -> list[int]:
    """Return the target channel, and as many others as are mostly clean at the same time."""
    clean = rest.clean[rest.trusted]
    used = [0]
    for channel in 1 + np.argsort(-clean[:, 1:].mean(axis=0), kind="stable"):
        if clean[:, [*used, channel]].all(axis=1).mean() >= _MIN_SHARED_CLEAN:
            used.append(int(channel))
    return used


def _alarms(window: Window, means: Array, close: Array, guarded: Array) -> Array:
    """Return filters that detect when the close filter is unreliable: their squares then sum to 1.

    Some measure how far it differs from the guarded filter, and the others how much drift and hum
    leak through it.
    """
    gap = close[:, _SCORED].copy()
    gap[: len(guarded)] -= guarded[:, _SCORED]
    nuisance_only = np.eye(len(guarded)) - window.remover(window.nuisance)
    leak = np.vstack([nuisance_only @ taps for taps in np.split(close[:, _SCORED], len(means))])
    inputs = np.hstack([*means])
    alarms = []
    for taps in (gap, leak):
        usual_uv = np.linalg.norm(inputs @ taps) / np.sqrt(len(inputs))
        alarms.append(taps.T / (_DOUBT_AT * usual_uv + 1e-15))
    return np.vstack(alarms)


def _interference(window: Window) -> Array:
    """Return bins × shapes that the guarded filter should damp, sized against the EEG's own SD."""
    mains_hz = np.array(MAINS_HZ)
    curved_drift = 10 * window.waves(np.array([0.2]))
    wandering_mains = 0.3 * window.waves(np.append(mains_hz - 0.2, mains_hz + 0.2))
    harmonics = 0.1 * window.waves(np.append(2 * mains_hz, 3 * mains_hz))
    return np.hstack([curved_drift, wandering_mains, harmonics])


def _fit(
    rest: Rest, means: Array, future: Array, blind_to: Array, damped: Array
) -> tuple[Array, float]:
    """Return (channels × bins) × (leads × 2): the taps for each lead's real and imaginary part.

    The taps give exactly nothing for the shapes `blind_to`, and are fitted as if the shapes
    `damped` had been in the EEG. Both are bins × shapes. The second result is that of `_ridge`.
    """
    window, n_channels = rest.window, len(means)
    basis = linalg.null_space(blind_to.T)
    mixing = _separate_from_target(means @ window.remover(window.nuisance))
    x = np.hstack([*np.tensordot(mixing, means @ basis, 1)])

    def penalty(seconds: float, scale_s: float) -> Array:
        freedom = window.widths * np.exp(-window.ages_s / scale_s)
        per_bin = np.diag(freedom.mean() / freedom) * seconds / rest.step_s
        return basis.T @ (per_bin + len(x) * damped @ damped.T) @ basis

    penalties = [
        linalg.block_diag(penalty(*_TARGET_PRIOR), *[penalty(*prior)] * (n_channels - 1))
        for prior in (_EXTRA_PRIORS if n_channels > 1 else _EXTRA_PRIORS[:1])
    ]
    weights, optimism = _ridge(x, future.view(float), penalties)
    weights = weights.reshape(n_channels, basis.shape[1], -1)
    return np.vstack(basis @ np.tensordot(mixing.T, weights, 1)), optimism


def _separate_from_target(signals: Array) -> Array:
    """Return the mixing that scales channels alike, and takes the target's share out of the rest.

    Neighbouring electrodes mostly repeat the target. Only what is new in them gets taps, so a
    duplicate adds nothing, and a strong penalty falls back to the target channel's own filter.
    """
    flat = signals.reshape(len(signals), -1)
    covariance = flat @ flat.T / flat.shape[1]
    mixing = np.eye(len(signals))
    mixing[1:, 0] = -covariance[1:, 0] / covariance[0, 0]
    return mixing / np.sqrt(np.diag(covariance))[:, None]


def _ridge(x: Array, y: Array, penalties: list[Array]) -> tuple[Array, float]:
    """Regress y on x, with the penalty that does best at short leads on held-out stretches.

    Returns the weights, and the RMS error on those stretches over that of the fit itself.
    """
    folds = [
        (xs.T @ xs, xs.T @ ys)
        for xs, ys in zip(np.array_split(x, _N_FOLDS), np.array_split(y, _N_FOLDS), strict=True)
    ]
    gram, cross = (np.sum(part, axis=0) for part in zip(*folds, strict=True))

    def held_out_error(penalty: Array) -> float:
        error = float(np.sum(y[:, _SCORED] ** 2))
        for fold_gram, fold_cross in folds:
            w = np.linalg.solve(gram - fold_gram + penalty, (cross - fold_cross)[:, _SCORED])
            error += np.sum(w * (fold_gram @ w - 2 * fold_cross[:, _SCORED]))
        return error

    errors = [held_out_error(penalty) for penalty in penalties]
    weights = np.linalg.solve(gram + penalties[np.argmin(errors)], cross)
    fitted_error = np.sum((x @ weights[:, _SCORED] - y[:, _SCORED]) ** 2)
    return weights, float(np.sqrt(max(min(errors) / (fitted_error + 1e-30), 1)))
