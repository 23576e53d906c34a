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


def _combined(*weighted):
    """The last row and column of a matrix of flows are the outside."""
    return sum(abs(w) * (P if w > 0 else P.T) for w, P in weighted)


def _patankar(y, flows, sigma):
    matrix = np.eye(len(y)) + (np.diag(flows.sum(axis=0)) - flows)[:-1, :-1] / sigma
    solved = mpmath.lu_solve(mpmath.matrix(matrix.tolist()), mpmath.matrix(y + flows[:-1, -1]))
    return np.array(list(solved))


@mpmath.workdps(60)
def family_step(name, parameters, flows, t, y, dt):
    """Of mprk22, mprk22ncs, mprk43i or mprk43ii. ``flows(t, y)[i, j]`` goes from j to i."""
    y = np.array([mpmath.mpf(value) for value in y])
    a, b = (mpmath.mpf(x) for x in (parameters[0], parameters[-1]))
    if name == "mprk43i":
        a31, a32 = np.array([3 * a * b * (1 - a) - b**2, b * (b - a)]) / (a * (2 - 3 * a))
        b2, b3 = (3 * b - 2) / (6 * a * (b - a)), (2 - 3 * a) / (6 * b * (b - a))
    elif name == "mprk43ii":
        a, a32, b2, b3 = mpmath.mpf(2) / 3, 1 / (4 * b), 0.75 - b, b
        a31 = a - a32
    r1 = dt * flows(t, y)
    first = _combined((a, r1))
    y2 = _patankar(y, first, y)
    if name == "mprk22ncs":
        y2 = (y + first.sum(axis=1)[:-1]) / (1 + first.sum(axis=0)[:-1] / y)
    r2 = dt * flows(t + a * dt, y2)
    second = _patankar(y, _combined((1 - 0.5 / a, r1), (0.5 / a, r2)), y * (y2 / y) ** (1 / a))
    if name.startswith("mprk22"):
        return second
    power = 1 / (3 * a * (a31 + a32) * b3)
    y3 = _patankar(y, _combined((a31, r1), (a32, r2)), y * (y2 / y) ** power)
    r3 = dt * flows(t + (a31 + a32) * dt, y3)
    return _patankar(y, _combined((1 - b2 - b3, r1), (b2, r2), (b3, r3)), second)
