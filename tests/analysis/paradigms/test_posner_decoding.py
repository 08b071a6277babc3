import numpy as np
import pytest
from pyriemann.classification import MDM
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from phasekit.analysis.paradigms.posner import decoding
from phasekit.core.errors import NotEnoughData

RIGHT = np.arange(80) % 2 == 0


@pytest.fixture(autouse=True)
def small_grid(monkeypatch):
    assert np.log10(decoding.GRID) == pytest.approx(range(-6, 4))
    monkeypatch.setattr(decoding, "GRID", decoding.GRID[4::2])


def trials(rng, effect):
    epochs = rng.normal(size=(len(RIGHT), 4, 20))
    epochs[RIGHT, 0] *= 1 + effect
    return rng.normal(size=(len(RIGHT), 6)) + effect * RIGHT[:, None], decoding.covariances(epochs)


def test_every_classifier_finds_a_planted_side():
    rng = np.random.default_rng(0)
    for result in decoding.decode(*trials(rng, 1), RIGHT, rng, n_permutations=20).values():
        assert result.accuracy > 0.75
        assert result.p == 1 / 21
        assert result.null.mean() == pytest.approx(0.5, abs=0.05)
        assert result.confusion.sum(axis=1).tolist() == [40, 40]
        assert np.trace(result.confusion) / 80 == result.accuracy


def test_every_classifier_is_at_chance_on_noise():
    rng = np.random.default_rng(1)
    people = [decoding.decode(*trials(rng, 0), RIGHT, rng, n_permutations=0) for _ in range(6)]
    for name in decoding.NAMES:
        group = decoding.Decoding.of_group([person[name] for person in people])
        assert group.accuracy == pytest.approx(0.5, abs=0.08)
        assert np.isnan(group.p)


@pytest.mark.parametrize("search_each", [False, True])
def test_the_svm_is_scikit_learns_grid_search(search_each):
    rng = np.random.default_rng(2)
    (train, _), (test, _) = trials(rng, 0.5), trials(rng, 0.5)
    labels = np.array([RIGHT, rng.permutation(RIGHT)])
    ours = decoding._svm(train, labels, test, seed=5, search_each=search_each)
    scaler = StandardScaler().fit(train)
    for row, predicted in list(zip(labels, ours, strict=True))[: 1 + search_each]:
        split = train_test_split(np.arange(80), test_size=0.2, stratify=row, random_state=5)
        search = GridSearchCV(SVC(), {"C": decoding.GRID, "gamma": decoding.GRID}, cv=[split])
        theirs = search.fit(scaler.transform(train), row).predict(scaler.transform(test))
        assert np.array_equal(predicted, theirs)


def test_the_short_cut_for_shuffles_agrees_with_pyriemann():
    rng = np.random.default_rng(3)
    (_, train), (_, test) = trials(rng, 0.5), trials(rng, 0.5)
    labels = np.array([RIGHT, *(rng.permutation(RIGHT) for _ in range(10))])
    theirs = [MDM().fit(train, row).predict(test) for row in labels]
    assert (decoding.minimum_distance(train, labels, test) == theirs).mean() > 0.98


def test_too_few_trials_are_refused():
    features, matrices = trials(np.random.default_rng(4), 1)
    with pytest.raises(NotEnoughData, match="10 trials a side, and there are 9"):
        decoding.decode(features[:18], matrices[:18], RIGHT[:18], None, n_permutations=0)
