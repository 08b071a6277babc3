"""Single-trial decoding of the attended side, with a chance level from permutations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import sklearn
from pyriemann.classification import MDM
from pyriemann.geometry.base import expm, invsqrtm, logm
from pyriemann.geometry.mean import mean_riemann
from scipy.spatial.distance import cdist
from sklearn.covariance import oas
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import StratifiedKFold, train_test_split
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from phasekit.analysis.stats.inference import permutation_p
from phasekit.core.arrays import Array
from phasekit.core.errors import NotEnoughData
from phasekit.core.progress import progress

N_FOLDS = 10
GRID = np.logspace(-6, 3, 10)
NAMES = {
    "svm": "RBF support vector machine",
    "lda": "Shrinkage LDA",
    "mdm": "Riemannian minimum distance",
}

# Takes labellings × training trials, and gives labellings × test trials.
Classifier = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Decoding:
    """`confusion` counts true × predicted side; `null` holds accuracies with shuffled labels."""

    accuracy: float
    confusion: Array
    null: Array

    @property
    def p(self) -> float:
        return float(permutation_p(self.accuracy, self.null)) if len(self.null) else np.nan

    @classmethod
    def of_group(cls, people: Sequence["Decoding"]) -> "Decoding":
        """Average accuracies and null distributions over participants, and add up their trials."""
        return cls(
            float(np.mean([participant.accuracy for participant in people])),
            np.sum([participant.confusion for participant in people], axis=0),
            np.mean([participant.null for participant in people], axis=0),
        )


def covariances(epochs: Array) -> Array:
    """Return each trial's covariance, shrunk so that repaired channels leave it invertible."""
    with sklearn.config_context(skip_parameter_validation=True):
        return np.array([oas(epoch.T.astype(float))[0] for epoch in epochs])


def decode(
    features: Array,
    matrices: Array,
    attend_right: Array,
    rng: np.random.Generator,
    *,
    n_permutations: int,
    search_each_permutation: bool = False,
) -> dict[str, Decoding]:
    """Cross-validate the three classifiers on the same folds and the same shuffles.

    Parameters
    ----------
    features
        Trials × features, for the SVM and the LDA.
    matrices
        Trials × channels × channels, for the minimum distance to mean.
    search_each_permutation
        Repeat the SVM's grid search for each shuffle, which takes about 100 times as long. If not,
        a fold's shuffles use the margin and gamma that its search chose.
    """
    n_fewer = np.bincount(attend_right, minlength=2).min()
    if n_fewer < N_FOLDS:
        raise NotEnoughData(f"decoding needs {N_FOLDS} trials a side, and there are {n_fewer}.")
    if not np.ptp(features, axis=0).any():
        raise NotEnoughData("decoding needs coupling that varies between trials.")
    seed = int(rng.integers(2**31))
    splitter = StratifiedKFold(N_FOLDS, shuffle=True, random_state=seed)
    folds = list(splitter.split(features, attend_right))
    # Shuffling within folds keeps each fold as balanced as it is with the true labels.
    labels = np.tile(attend_right, (1 + n_permutations, 1))
    for _, test in folds:
        labels[1:, test] = rng.permuted(labels[1:, test], axis=1)
    classifiers: dict[str, tuple[Classifier, Array]] = {
        "svm": (partial(_svm, seed=seed, search_each=search_each_permutation), features),
        "lda": (partial(_fit_each, LinearDiscriminantAnalysis("lsqr", "auto")), features),
        "mdm": (minimum_distance, matrices),
    }
    predicted = {name: np.empty_like(labels) for name in classifiers}
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for train, test in progress(folds, "Decoding"):
            for name, (classify, data) in classifiers.items():
                predicted[name][:, test] = classify(data[train], labels[:, train], data[test])
    results = {}
    for name, guesses in predicted.items():
        accuracy = (guesses == labels).mean(axis=1)
        results[name] = Decoding(accuracy[0], confusion_matrix(labels[0], guesses[0]), accuracy[1:])
    return results


def minimum_distance(train: Array, labels: Array, test: Array) -> Array:
    """Predict by pyRiemann's MDM for the first row of `labels`, and by a short cut for the rest.

    The rest must be shuffles. Their class means lie so near the mean of all trials that one step of
    the usual iteration from there finds them, and its logarithms serve every shuffle.
    """
    predicted = np.empty((len(labels), len(test)), dtype=bool)
    predicted[0] = MDM(metric="riemann").fit(train, labels[0]).predict(test)
    whiten = invsqrtm(mean_riemann(train))
    logs, test = logm(whiten @ train @ whiten), whiten @ test @ whiten
    for row, right in zip(predicted[1:], labels[1:], strict=True):
        means = np.array([logs[~right].mean(axis=0), logs[right].mean(axis=0)])
        to_mean = expm(-means / 2)[:, None]
        distances = (np.log(np.linalg.eigvalsh(to_mean @ test @ to_mean)) ** 2).sum(axis=-1)
        row[:] = distances[1] < distances[0]
    return predicted


def _fit_each(model: sklearn.base.BaseEstimator, train: Array, labels: Array, test: Array) -> Array:
    return np.array([model.fit(train, row).predict(test) for row in labels])


def _svm(train: Array, labels: Array, test: Array, *, seed: int, search_each: bool) -> Array:
    scaler = StandardScaler().fit(train)
    train, test = scaler.transform(train), scaler.transform(test)
    within, across = cdist(train, train, "sqeuclidean"), cdist(test, train, "sqeuclidean")
    predicted = []
    for rows in labels[:, None] if search_each else [labels]:
        margin, gamma = _search(within, rows[0], seed)
        model = SVC(C=margin, kernel="precomputed")
        predicted.append(_fit_each(model, np.exp(-gamma * within), rows, np.exp(-gamma * across)))
    return np.concatenate(predicted)


def _search(distances: Array, labels: Array, seed: int) -> tuple[float, float]:
    """Return the margin and gamma that do best on a fifth of the training trials, held out."""
    fit, check = train_test_split(
        np.arange(len(labels)), test_size=0.2, stratify=labels, random_state=seed
    )
    scores = np.empty((len(GRID), len(GRID)))
    for j, gamma in enumerate(GRID):
        kernel = np.exp(-gamma * distances[:, fit])
        for i, margin in enumerate(GRID):
            model = SVC(C=margin, kernel="precomputed").fit(kernel[fit], labels[fit])
            scores[i, j] = np.mean(model.predict(kernel[check]) == labels[check])
    best = np.unravel_index(scores.argmax(), scores.shape)
    return GRID[best[0]], GRID[best[1]]
