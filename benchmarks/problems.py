"""Rate matrices of any size."""

import numpy as np
from scipy import sparse


def conservative(rates):
    return rates - (sparse.diags_array if sparse.issparse(rates) else np.diag)(rates.sum(axis=0))


def dense(size):
    return conservative(np.random.default_rng(0).random((size, size)) * (1 - np.eye(size)))


def chain(size):
    return conservative(sparse.diags_array([2.0, 1.0], offsets=[-1, 1], shape=(size, size))).tocsc()


def grid(side):
    return sparse.csc_array(sparse.kronsum(chain(side), chain(side)))


def start(*shape):
    return np.random.default_rng(1).uniform(0.5, 2, shape)
