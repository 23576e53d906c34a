"""Schemes and the matrix exponential in 120 digits, from published formulas and nothing else."""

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


@mpmath.workdps(120)
def mpdec_step(flows, y, dt, theta, sweeps):
    """``flows(y)[i, j]`` goes from j to i. ``theta`` has a row for each node after the first."""
    y = np.array([mpmath.mpf(value) for value in y])
    values = [y] * len(theta)
    for _ in range(sweeps):
        rates, corrected = [flows(value) for value in (y, *values)], []
        for weights, sigma in zip(theta, values, strict=True):
            total = sum(abs(w) * (P if w > 0 else P.T) for w, P in zip(weights, rates, strict=True))
            matrix = np.eye(len(y)) + dt * (np.diag(total.sum(axis=0)) - total) / sigma
            solved = mpmath.lu_solve(mpmath.matrix(matrix.tolist()), mpmath.matrix(y.tolist()))
            corrected.append(np.array(list(solved)))
        values = corrected
    return values[-1].astype(float)
