"""MPRK22 as an expert would write it with NumPy and SciPy.

On y' = A y the first stage has a constant matrix, which each loop factors once, as mprk does.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu


def _scales(y, stage, alpha):
    """tau of the paper: the last stage solves (I - dt A diag(tau)) x = y."""
    if alpha == 1:
        return 0.5 * (y + stage) / stage
    weight = 0.5 / alpha
    return ((1 - weight) * y + weight * stage) / (y * (stage / y) ** (1 / alpha))


def lapack_loop(A, y, dt, steps, alpha=1):
    """LAPACK is called directly, which spares most of the overhead of `numpy.linalg.solve`."""
    identity, scaled = np.eye(len(y), order="F"), np.asfortranarray(dt * A)
    factors, pivots, _ = lapack.dgetrf(identity - alpha * scaled)
    matrix = np.empty_like(scaled)
    for _ in range(steps):
        stage = lapack.dgetrs(factors, pivots, y)[0]
        np.multiply(scaled, _scales(y, stage, alpha), matrix)
        y = lapack.dgesv(np.subtract(identity, matrix, matrix), y, True)[2]
    return y


def numpy_batch(A, y, dt, steps, alpha=1):
    """The first stage is one product with the inverse of its constant matrix."""
    identity, scaled = np.eye(len(A)), dt * A
    first = np.linalg.inv(identity - alpha * scaled).T
    for _ in range(steps):
        matrices = identity - scaled * _scales(y, y @ first, alpha)[:, None]
        y = np.linalg.solve(matrices, y[..., None])[..., 0]
    return y


def splu_loop(A, y, dt, steps):
    """Ordered once, without pivoting, and with the second stage's entries updated in place."""
    options = {"SymmetricMode": True, "Equil": False}
    factor = partial(splu, diag_pivot_thresh=0, panel_size=4, relax=1, options=options)
    matrix = (sparse.eye_array(len(y)) - dt * A).tocsc()
    first = factor(matrix, "MMD_AT_PLUS_A")
    order = np.argsort(first.perm_c)
    matrix = matrix[order][:, order].tocsc().sorted_indices()
    columns = np.repeat(np.arange(len(y)), np.diff(matrix.indptr))
    identity, donors = matrix.indices == columns, order[columns]
    scaled = identity - matrix.data
    for _ in range(steps):
        matrix.data[:] = identity - scaled * _scales(y, first.solve(y), 1)[donors]
        y = factor(matrix, "NATURAL").solve(y[order])[first.perm_c]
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
        return lapack.dgesv(matrix, y)[2]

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
