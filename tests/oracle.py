"""MPRK22 and the matrix exponential in 120 digits, from the paper's formulas and nothing else."""

import mpmath
import numpy as np


def _generator(A):
    """The diagonal is summed again, because its double is rounded."""
    matrix = mpmath.matrix((A - np.diag(np.diag(A))).tolist())
    for j in range(len(A)):
        matrix[j, j] = -sum(matrix[:, j])
    return matrix


@mpmath.workdps(120)
def mprk22_step(A, y, dt, alpha):
    A, y, alpha = _generator(A) * dt, mpmath.matrix(list(y)), mpmath.mpf(alpha)
    identity = mpmath.eye(len(y))
    stage = mpmath.lu_solve(identity - alpha * A, y)
    tau = []
    for old, new in zip(y, stage, strict=True):
        sigma = old ** (1 - 1 / alpha) * new ** (1 / alpha) if old else new / alpha
        tau.append((old + (new - old) / (2 * alpha)) / sigma if sigma else 1)
    return np.array(list(mpmath.lu_solve(identity - A * mpmath.diag(tau), y)), dtype=float)


@mpmath.workdps(120)
def exponential(A, y, t, conservative=True):
    matrix = _generator(A) if conservative else mpmath.matrix(A.tolist())
    return np.array(list(mpmath.expm(matrix * t) * mpmath.matrix(list(y))), dtype=float)
