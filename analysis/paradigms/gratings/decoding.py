"""Cross-validated decoding of two classes from time points, phase bin by phase bin.

Both classifiers take the same `Split` and the same bins. They score balanced accuracy on
pseudo-observations: means of `group` time points that share a class, a fold and a bin.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from phasekit.core.arrays import Array

_CHUNK = 8  # Time points that share one small matrix product. A trial has about 7 in each bin.
_BLOCK_VALUES = 2**17  # Work on this many values at a time, so that they stay in the cache.


@dataclass(frozen=True)
class Split:
    """One division into folds.

    Attributes
    ----------
    folds
        Trials × times: the fold in which each time point is tested.
    whiteners
        For each fold, channels × components.
    """

    folds: Array
    whiteners: list[Array]


@dataclass(frozen=True)
class Binning:
    """Phase bins, and the ways in which they are shifted.

    Attributes
    ----------
    bins
        Trials × times: each time point's bin.
    shifts
        Shifts × trials: how many bins to add, around the circle, to all of a trial's time points.
    """

    bins: Array
    shifts: Array
    n_bins: int

    @classmethod
    def single(cls, data: Array) -> "Binning":
        """Put every time point into one bin."""
        return cls(np.zeros(data.shape[:2], int), np.zeros((1, len(data)), int), 1)


def split(
    data: Array,
    labels: Array,
    rng: np.random.Generator,
    *,
    n_folds: int = 5,
    variance: float = 0.99,
    by_trial: bool = True,
) -> Split:
    """Divide trials × times × channels into folds with equal shares of each class.

    With `by_trial` a trial stays in one fold, and each whitener sees its training folds only.
    Without, time points are dealt one by one and all data are whitened at once, as van Es et al.
    (2021) did: a classifier can then recognise a trial that it was trained on.
    """
    n_trials, n_times, n_channels = data.shape
    classes = labels if by_trial else np.repeat(labels, n_times)
    dealt = np.empty(len(classes), dtype=np.int8)
    dealt[np.lexsort((rng.random(len(classes)), classes))] = np.arange(len(classes)) % n_folds
    if not by_trial:
        whitener = _whitener(*_moments(data.reshape(-1, n_channels)), variance)
        return Split(dealt.reshape(n_trials, n_times), [whitener] * n_folds)
    moments = [_moments(data[dealt == fold].reshape(-1, n_channels)) for fold in range(n_folds)]
    whiteners = []
    for fold in range(n_folds):
        counts, totals, products = zip(*moments[:fold], *moments[fold + 1 :], strict=True)
        whiteners.append(_whitener(sum(counts), np.sum(totals, 0), np.sum(products, 0), variance))
    return Split(np.repeat(dealt[:, None], n_times, axis=1), whiteners)


def closed_form_accuracy(
    data: Array, labels: Array, split: Split, binning: Binning, *, group: int = 5
) -> Array:
    """Return shifts × bins of accuracy from linear discriminant analysis. NaN if too few points.

    In whitened space the boundary lies midway between the class means of the training folds, so
    neither the size of a class nor the grouping into pseudo-observations moves it. A
    pseudo-observation's score is the mean of its time points' scores. The mean and variance of the
    test scores therefore give the accuracy over all possible groupings, by the normal
    approximation, and none has to be drawn.
    """
    _, n_times, n_channels = data.shape
    n_folds, n_bins, n_shifts = len(split.whiteners), binning.n_bins, len(binning.shifts)
    chunks, sizes, first = _chunks(data, split.folds * n_bins + binning.bins)
    trial = first // n_times
    fold, label = split.folds.flat[first].astype(int), labels[trial].astype(int)

    # The classifier that each chunk meets under each shift: chunks × shifts.
    bins = (binning.bins.flat[first][:, None] + binning.shifts.T[trial]) % n_bins
    classifier = (fold[:, None] * n_bins + bins) * n_shifts + np.arange(n_shifts)
    shape = (2, n_folds, n_bins, n_shifts)
    cell = (classifier + label[:, None] * np.prod(shape[1:])).ravel()
    member = sparse.csc_array(
        (np.ones(len(cell), np.float32), cell, np.arange(0, len(cell) + 1, n_shifts)),
        shape=(np.prod(shape), len(chunks)),
    )
    sums = (member @ chunks.sum(axis=1)).reshape(*shape, n_channels)
    n_test = (member @ sizes).reshape(shape)

    n_train = n_test.sum(axis=1, keepdims=True) - n_test
    means = (sums.sum(axis=1, keepdims=True) - sums) / np.maximum(n_train, 1)[..., None]
    weights = means[1] - means[0]
    for own, whitener in zip(weights, split.whiteners, strict=True):
        own[:] = (own.reshape(-1, n_channels) @ whitener @ whitener.T).reshape(own.shape)
    boundary = np.einsum("fbsc,fbsc->fbs", weights, means[0] + means[1]) / 2

    squares = np.empty(classifier.shape, np.float32)
    flat_weights = weights.reshape(-1, n_channels)
    step = max(_BLOCK_VALUES // (n_shifts * n_channels), 1)
    for start in range(0, len(chunks), step):
        block = slice(start, start + step)
        scores = chunks[block] @ flat_weights.take(classifier[block], axis=0).transpose(0, 2, 1)
        squares[block] = np.einsum("ijk,ijk->ik", scores, scores)

    n = np.maximum(n_test, group).astype(float)
    mean = np.einsum("kfbsc,fbsc->kfbs", sums, weights) / n
    variance = np.bincount(cell, squares.ravel(), n.size).reshape(shape) / n - mean**2
    variance *= (n - group) / np.maximum(n - 1, 1) / group  # Drawn without replacement.
    margin = (mean - boundary) * np.array([-1, 1])[:, None, None, None]
    accuracy = special.ndtr(margin / np.sqrt(np.maximum(variance, 1e-30))).mean(axis=0)
    usable = ((n_test >= group) & (n_train >= group)).all(axis=0)
    return _mean_of_folds(np.where(usable, accuracy, np.nan)).T


def svm_accuracy(
    data: Array,
    labels: Array,
    split: Split,
    binning: Binning,
    rng: np.random.Generator,
    *,
    group: int = 5,
    c: float | None = None,
) -> Array:
    """Return shifts × bins of accuracy from scikit-learn's linear SVM. NaN if too few points.

    Pseudo-observations are drawn at random, and the larger class is cut to the size of the other.
    The penalty `c` is by default one over the number of whitened components.
    """
    from sklearn.svm import SVC

    n_folds = len(split.whiteners)
    accuracy = np.full((n_folds, len(binning.shifts), binning.n_bins), np.nan)
    for shift, by_trial in enumerate(binning.shifts):
        bins = (binning.bins + by_trial[:, None]) % binning.n_bins
        for b in range(binning.n_bins):
            trial, time = np.nonzero(bins == b)
            points, classes, folds = data[trial, time], labels[trial], split.folds[trial, time]
            parts = [
                _pseudo_observations(points[folds == fold], classes[folds == fold], group, rng)
                for fold in range(n_folds)
            ]
            for fold, whitener in enumerate(split.whiteners):
                test, train = parts[fold], np.concatenate(parts[:fold] + parts[fold + 1 :], axis=1)
                if test.size and train.size and whitener.size:
                    model = SVC(kernel="linear", C=c or 1 / whitener.shape[1])
                    model.fit(*_labelled(train @ whitener))
                    x, y = _labelled(test @ whitener)
                    accuracy[fold, shift, b] = np.mean(model.predict(x) == y)
    return _mean_of_folds(accuracy)


def _moments(points: Array) -> tuple[int, Array, Array]:
    total = np.ones(len(points), points.dtype) @ points
    return len(points), total.astype(float), (points.T @ points).astype(float)


def _whitener(n: int, total: Array, products: Array, variance: float) -> Array:
    """Return the principal components that hold `variance` of the total, scaled to unit SD."""
    values, vectors = np.linalg.eigh(products / n - np.outer(total, total) / n**2)
    values, vectors = values[::-1], vectors[:, ::-1]
    before = np.cumsum(values) - values
    kept = (before < variance * values.sum()) & (values > 1e-6 * values[0])
    return (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32)


def _chunks(data: Array, keys: Array) -> tuple[Array, Array, Array]:
    """Pack the time points of a trial that share a key into zero-padded chunks.

    Returns the chunks (× `_CHUNK` × channels), how many points each holds, and the flat index of
    its first point.
    """
    n_trials, n_times, n_channels = data.shape
    order = np.argsort(keys.astype(np.int16), axis=1, kind="stable")
    order = (order + n_times * np.arange(n_trials)[:, None]).ravel()
    index = np.arange(len(order))
    new_run = (np.diff(keys.ravel()[order], prepend=-1) != 0) | (index % n_times == 0)
    place = (index - np.maximum.accumulate(index * new_run)) % _CHUNK
    chunk = np.cumsum(place == 0) - 1
    chunks = np.zeros((chunk[-1] + 1, _CHUNK, n_channels), np.float32)
    chunks[chunk, place] = data.reshape(-1, n_channels).take(order, axis=0)
    return chunks, np.bincount(chunk).astype(np.float32), order[place == 0]


def _pseudo_observations(
    points: Array, classes: Array, group: int, rng: np.random.Generator
) -> Array:
    """Return classes × pseudo-observations × channels, as many of one class as of the other."""
    members = [rng.permutation(np.flatnonzero(classes == k)) for k in (0, 1)]
    n = min(map(len, members)) // group
    return points[np.array([own[: n * group].reshape(n, group) for own in members])].mean(axis=2)


def _labelled(by_class: Array) -> tuple[Array, Array]:
    return np.concatenate(by_class), np.repeat([0, 1], by_class.shape[1])


def _mean_of_folds(accuracy: Array) -> Array:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # No usable fold.
        return np.nanmean(accuracy, axis=0)
