import numpy as np
import pytest
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from phasekit.analysis.paradigms.gratings.decoding import (
    Binning,
    closed_form_accuracy,
    split,
    svm_accuracy,
)
from phasekit.analysis.stats.modulation import cosine_fit


def trials(rng, strength, *, n_trials=120, n_channels=12, memory=0.9, depth=0.0):
    """Return autocorrelated data, labels, and 18 bins of a 10 Hz phase with no shift."""
    noise = signal.lfilter([1], [1, -memory], rng.standard_normal((n_trials, 320, n_channels)), 1)
    noise = noise[:, -120:] * np.sqrt(1 - memory**2)
    labels = np.arange(n_trials) % 2 == 1
    bins = ((rng.random((n_trials, 1)) + np.arange(120) / 20) * 18).astype(int) % 18
    gain = 1 + depth * np.cos(np.radians(20 * bins - 100))
    noise[..., 0] += strength * (2 * labels[:, None] - 1) * gain
    data = noise @ (np.eye(n_channels) + 0.2)
    return data.astype(np.float32), labels, Binning(bins, np.zeros((1, n_trials), int), 18)


def test_the_closed_form_is_scikit_learns_lda_on_drawn_pseudo_observations():
    rng = np.random.default_rng(0)
    data, labels, _ = trials(rng, 0.3)
    folds = split(data, labels, rng, variance=1.0)
    points, classes, fold = data.reshape(-1, 12), np.repeat(labels, 120), folds.folds.ravel()
    counted = []
    for k in range(5):
        model = LinearDiscriminantAnalysis().fit(points[fold != k], classes[fold != k])
        for label in (False, True):
            test = points[(fold == k) & (classes == label)]
            groups = test[rng.integers(len(test), size=(5000, 5))].mean(axis=1)
            counted.append(np.mean(model.predict(groups) == label))
    ours = closed_form_accuracy(data, labels, folds, Binning.single(data))
    assert ours.item() == pytest.approx(np.mean(counted), abs=0.005)
    assert ours.item() > 0.65


def test_both_classifiers_find_the_planted_phase_and_agree():
    rng = np.random.default_rng(1)
    data, labels, binning = trials(rng, 0.35, depth=0.6)
    folds = split(data, labels, rng)
    ours = closed_form_accuracy(data, labels, folds, binning)
    theirs = svm_accuracy(data, labels, folds, binning, rng)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.02)
    for fit in cosine_fit(np.vstack([ours, theirs])):
        assert abs(fit) > 0.1
        assert np.angle(fit, deg=True) == pytest.approx(100, abs=20)


@pytest.mark.parametrize("by_trial", [True, False])
def test_many_shifts_at_once_equal_one_at_a_time(by_trial):
    rng = np.random.default_rng(2)
    data, labels, binning = trials(rng, 0.3, n_trials=40)
    folds = split(data, labels, rng, by_trial=by_trial)
    shifts = rng.integers(18, size=(4, 40))
    together = closed_form_accuracy(data, labels, folds, Binning(binning.bins, shifts, 18))
    for found, shift in zip(together, shifts, strict=True):
        shifted = Binning((binning.bins + shift[:, None]) % 18, binning.shifts, 18)
        assert np.allclose(found, closed_form_accuracy(data, labels, folds, shifted), atol=1e-4)


def test_on_autocorrelated_noise_the_default_is_at_chance_and_the_papers_folds_are_not():
    rng = np.random.default_rng(3)
    found = []
    for _ in range(30):
        data, labels, _ = trials(rng, 0.0, n_trials=60, memory=0.98)
        splits = [split(data, labels, rng, by_trial=by_trial) for by_trial in (True, False)]
        found.append([closed_form_accuracy(data, labels, s, Binning.single(data)) for s in splits])
    default, papers = np.mean(found, axis=0).ravel()
    assert default == pytest.approx(0.5, abs=0.035)
    assert papers > 0.65


def test_a_test_fold_cannot_reach_its_own_whitener():
    data, labels, _ = trials(np.random.default_rng(4), 0.3, n_trials=40)
    before = split(data, labels, np.random.default_rng(0))
    assert (before.folds == before.folds[:, :1]).all()
    data[before.folds == 0] *= 100
    after = split(data, labels, np.random.default_rng(0))
    assert np.array_equal(before.whiteners[0], after.whiteners[0])
    assert not np.array_equal(before.whiteners[1], after.whiteners[1])


def test_whitening_keeps_the_asked_share_of_variance():
    rng = np.random.default_rng(5)
    data = (rng.standard_normal((50, 100, 4)) * np.sqrt([90, 9.5, 0.5, 0])).astype(np.float32)
    whitener = split(data, np.arange(50) % 2, rng).whiteners[0]
    assert np.allclose(np.cov((data.reshape(-1, 4) @ whitener).T), np.eye(2), atol=0.05)


def test_unequal_classes_do_not_raise_chance():
    rng = np.random.default_rng(6)
    data, _, binning = trials(rng, 0.0, memory=0.0)
    labels = np.arange(120) % 5 == 0
    found = closed_form_accuracy(data, labels, split(data, labels, rng), binning)
    assert found.mean() == pytest.approx(0.5, abs=0.02)


def test_an_empty_bin_has_no_accuracy():
    rng = np.random.default_rng(7)
    data, labels, binning = trials(rng, 0.3, n_trials=20)
    folds, gappy = split(data, labels, rng), Binning(binning.bins % 2, binning.shifts, 3)
    for found in (
        closed_form_accuracy(data, labels, folds, gappy),
        svm_accuracy(data, labels, folds, gappy, rng),
    ):
        assert np.isnan(found).tolist() == [[False, False, True]]
