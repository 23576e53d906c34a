"""MPRK22 as one would write it with NumPy and SciPy."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def _scales(y, stage, alpha):
    """tau of the paper: the last stage solves (I - dt A diag(tau)) x = y."""
    if alpha == 1:
        return 0.5 * (y + stage) / stage
    weight = 0.5 / alpha
    return ((1 - weight) * y + weight * stage) / (y * (stage / y) ** (1 / alpha))


def numpy_loop(A, y, dt, steps, alpha=1):
    identity, scaled = np.eye(len(y)), dt * A
    first = identity - alpha * scaled
    for _ in range(steps):
        stage = np.linalg.solve(first, y)
        y = np.linalg.solve(identity - scaled * _scales(y, stage, alpha), y)
    return y


def numpy_batch(A, y, dt, steps, alpha=1):
    """The first stage is one solve with all members as right-hand sides."""
    identity, scaled = np.eye(len(A)), dt * A
    first = identity - alpha * scaled
    for _ in range(steps):
        stage = np.linalg.solve(first, y.T).T
        y = np.linalg.solve(identity - scaled * _scales(y, stage, alpha)[:, None], y[..., None])[
            ..., 0
        ]
    return y


def splu_loop(A, y, dt, steps):
    identity, scaled = sparse.eye_array(len(y), format="csc"), (dt * A).tocsc()
    first = (identity - scaled).tocsc()
    for _ in range(steps):
        stage = splu(first).solve(y)
        y = splu((identity - scaled @ sparse.diags_array(_scales(y, stage, 1))).tocsc()).solve(y)
    return y


def _npzd_flows(y):
    """Shape (4, 4) for one state, or (4, 4, members) for states of shape (4, members)."""
    n, p, z, d = y
    flows = np.zeros((4, *y.shape))
    flows[1, 0] = n * p / (0.01 + n)
    flows[2, 1] = 0.5 * (1 - np.exp(-1.21 * p * p)) * z
    flows[0, 1], flows[0, 2], flows[0, 3] = 0.01 * p, 0.01 * z, 0.003 * d
    flows[3, 1], flows[3, 2] = 0.05 * p, 0.02 * z
    return flows


def npzd_loop(y, dt, steps):
    def patankar(flows, denominators):
        matrix = flows * (-dt / denominators)
        np.fill_diagonal(matrix, 1 - matrix.sum(axis=0))
        return np.linalg.solve(matrix, y)

    for _ in range(steps):
        flows = _npzd_flows(y)
        stage = patankar(flows, y)
        y = patankar(0.5 * (flows + _npzd_flows(stage)), stage)
    return y


def npzd_batch(y, dt, steps):
    y, diagonal = y.T, np.arange(4)

    def patankar(flows, denominators):
        matrix = flows * (-dt / denominators)
        matrix[diagonal, diagonal] = 1 - matrix.sum(axis=0)
        return np.linalg.solve(matrix.transpose(2, 0, 1), y.T[..., None])[..., 0].T

    for _ in range(steps):
        flows = _npzd_flows(y)
        stage = patankar(flows, y)
        y = patankar(0.5 * (flows + _npzd_flows(stage)), stage)
    return y.T
