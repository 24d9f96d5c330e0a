"""One ion kind's ensemble of two-layer networks (Arnold et al. 2006, sections 2.3 and 2.5).

scikit-learn has no resilient propagation, so the networks are trained here.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import vector_kernel
from specdb.predict.confidence import sigmoid

NETWORKS = 30
HIDDEN = (1, 2, 4, 8, 16, 32)
FILTERS = (0.001, 0.01, 0.1, 1.0)
_VARIANCE = 0.95
_MOST_A_CLASS = 600  # examples of one network
_MOST_TO_DESCRIBE = 3000  # of a class, for the filter, the components and validation
_EPOCHS = 40
_TRIAL_NETWORKS = 5

Examples = tuple[NDArray[np.float32], NDArray[np.bool_]]  # features and labels


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The filter and the principal components are linear, so they are folded into the hidden layer.

    `hidden` is [features + 1, networks * h] and `output` is [networks, h + 1]; biases come last.
    """

    hidden: NDArray[np.float32]
    output: NDArray[np.float32]
    prior: float

    @classmethod
    def train(cls, examples: Examples, validation: Examples, random: np.random.Generator) -> Self:
        features, labels = examples
        sample = _balanced(labels, random, _MOST_TO_DESCRIBE)
        projections = _projections(features[sample], labels[sample])
        # A validation set may lack a rare ion. Training examples then choose, which favours a large network.
        checked, answers = validation if validation[1].any() and not validation[1].all() else examples
        checks = _balanced(answers, random, _MOST_TO_DESCRIBE)
        samples = [_balanced(labels, random) for _ in range(NETWORKS)]

        def loss(projection: NDArray[np.float32], size: int, networks: int) -> float:
            inputs = _project(checked[checks], projection)
            trials = (
                fit_network(_project(features[r], projection), labels[r], size, random) for r in samples[:networks]
            )
            outputs = np.mean([_forward(inputs, *network)[1] for network in trials], axis=0)
            return float(np.mean((outputs - answers[checks]) ** 2))

        best = min(projections, key=lambda projection: loss(projection, 8, 1))
        # One network alone would choose too few neurons: large ones overfit apart, and the mean undoes that.
        size = min(HIDDEN, key=lambda size: loss(best, size, _TRIAL_NETWORKS))
        inputs = _project(features, best)
        hiddens, outputs = zip(
            *(fit_network(inputs[rows], labels[rows], size, random) for rows in samples), strict=True
        )
        return cls(best @ np.hstack(hiddens), np.array(outputs), float(np.float32(labels.mean())))

    def probabilities(self, features: NDArray[np.float32]) -> NDArray[np.float32]:
        """The mean output, adjusted from balanced classes to the prior."""
        balanced, p = _mean_output(features, self.hidden, self.output), self.prior
        return p * balanced / (1 - p + balanced * (2 * p - 1))


def fit_network(
    inputs: NDArray[np.float32], labels: NDArray[np.bool_], size: int, random: np.random.Generator
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Resilient propagation, without backtracking, on the cross-entropy. The last input is the constant 1."""
    weights = random.normal(0, 1.5 / np.sqrt(inputs.shape[1]), (inputs.shape[1] + 1) * size + 1).astype(np.float32)
    hidden, output = weights[: -size - 1].reshape(-1, size), weights[-size - 1 :]
    steps, previous = np.full_like(weights, 0.02), np.zeros_like(weights)
    for _ in range(_EPOCHS):
        active, outputs = _forward(inputs, hidden, output)
        errors = outputs - labels
        to_output = errors @ active
        active *= 1 - active
        active *= errors[:, None]
        signs = np.sign(np.concatenate([((inputs.T @ active) * output[:-1]).ravel(), to_output, [errors.sum()]]))
        steps[signs * previous > 0] *= 1.2
        turned = signs * previous < 0
        steps[turned] *= 0.5
        signs[turned] = 0
        weights -= signs * steps
        previous = signs
    return hidden, output


def _forward(inputs: NDArray, hidden: NDArray, output: NDArray) -> tuple[NDArray, NDArray]:
    active = sigmoid(inputs @ hidden)
    return active, sigmoid(active @ output[:-1] + output[-1])


def _balanced(labels: NDArray[np.bool_], random: np.random.Generator, most: int = _MOST_A_CLASS) -> NDArray[np.int64]:
    """As many rows of one class as of the other."""
    classes = np.flatnonzero(labels), np.flatnonzero(~labels)
    return np.concatenate([random.choice(rows, min(*map(len, classes), most), replace=False) for rows in classes])


def _projections(features: NDArray[np.float32], labels: NDArray[np.bool_]) -> list[NDArray[np.float32]]:
    """For each t-test threshold that some feature passes, the affine map onto the principal components and a 1."""
    from scipy.special import stdtr

    mean, spread = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64)
    varying = spread > 1e-6
    spread[~varying] = np.inf
    scaled = (features - mean) / spread
    correlations = scaled.T @ scaled / len(scaled)
    # Student's t between balanced classes, from each feature's correlation with the label.
    r, freedom = np.where(labels, 1.0, -1.0) @ scaled / len(scaled), len(scaled) - 2
    p_values = 2 * stdtr(freedom, -np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-12)))
    projections = []
    for threshold in FILTERS:
        kept = np.flatnonzero(varying & (p_values <= threshold))
        if not len(kept) and threshold < 1:
            continue
        variances, axes = np.linalg.eigh(correlations[np.ix_(kept, kept)])
        count = int(np.sum(np.cumsum(variances) > (1 - _VARIANCE) * variances.sum()))
        projection = np.zeros((len(mean) + 1, count + 1))
        projection[kept, :-1] = axes[:, len(kept) - count :] / spread[kept, None]
        projection[-1] = np.append(-mean @ projection[:-1, :-1], 1)
        projections.append(projection.astype(np.float32))
    return projections


def _project(features: NDArray[np.float32], projection: NDArray[np.float32]) -> NDArray[np.float32]:
    return features @ projection[:-1] + projection[-1]


@vector_kernel
def _mean_output(features: NDArray, hidden: NDArray, output: NDArray) -> NDArray:
    """Row by row, which BLAS does not promise; and most features are zero."""
    networks, size = output.shape[0], output.shape[1] - 1
    means = np.zeros(len(features), np.float32)
    active = np.empty(hidden.shape[1], np.float32)
    for row in range(len(features)):
        for j in range(len(active)):
            active[j] = hidden[-1, j]
        for feature in range(features.shape[1]):
            value = features[row, feature]
            if value != 0:
                for j in range(len(active)):
                    active[j] += value * hidden[feature, j]
        for j in range(len(active)):
            # The sigmoid by a Padé approximant of tanh, which vectorises where exp does not; within 0.0001.
            x = min(max(0.5 * active[j], -4.97), 4.97)
            xx = x * x
            active[j] = 0.5 + 0.5 * x * (135135 + xx * (17325 + xx * (378 + xx))) / (
                135135 + xx * (62370 + xx * (3150 + xx * 28))
            )
        for network in range(networks):
            total = output[network, size]
            for j in range(size):
                total += active[network * size + j] * output[network, j]
            means[row] += 1 / (1 + np.exp(-total)) / networks
    return means
