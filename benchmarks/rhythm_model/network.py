"""Fit the network by penalised maximum likelihood."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from dsp import Array

CLASSES = 3


def fit(
    features: Array, labels: NDArray[np.int_], weights: Array, units: int, penalty: float, seed: int
) -> tuple[Array, Array]:
    """The two layers, each with its bias as the last row, for features that are standardised."""
    inputs = np.column_stack([features, np.ones(len(features))])
    wanted, weights = np.eye(CLASSES)[labels], weights[:, None] / weights.sum()
    split = inputs.shape[1] * units

    def layers(flat: Array) -> tuple[Array, Array]:
        return flat[:split].reshape(-1, units), flat[split:].reshape(-1, CLASSES)

    def loss(flat: Array) -> tuple[float, Array]:
        first, second = layers(flat)
        hidden = np.tanh(inputs @ first)
        log_chances = special.log_softmax(hidden @ second[:-1] + second[-1], axis=1)
        error = weights * (np.exp(log_chances) - wanted)
        back = inputs.T @ (error @ second[:-1].T * (1 - hidden**2))
        slope = np.concatenate([back.ravel(), (hidden.T @ error).ravel(), error.sum(axis=0)])
        value = -np.vdot(weights * wanted, log_chances) + penalty * flat @ flat / 2
        return float(value), slope + penalty * flat

    start = np.random.default_rng(seed).normal(0, 0.2, split + (units + 1) * CLASSES)
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 150})
    return layers(found.x)
