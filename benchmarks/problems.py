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


def age_groups(groups=16):
    """An SEIR epidemic in which all age groups meet: its flows, its slope, and its start."""
    contacts, each = np.random.default_rng(0).random((groups, groups)), np.arange(3 * groups)

    def rates(y):
        susceptible, exposed, infectious, _ = y.reshape(4, groups)
        return 0.06 * susceptible * (contacts @ infectious) / 1e6, exposed / 4, infectious / 5

    def flows(t, y):
        table = np.zeros((4 * groups, 4 * groups))
        table[each + groups, each] = np.concatenate(rates(y))
        return table

    def slope(t, y):
        infection, onset, recovery = rates(y)
        return np.concatenate([-infection, infection - onset, onset - recovery, recovery])

    y0 = np.repeat([1e6, 0, 0, 0], groups)
    y0[2 * groups] = 10
    return flows, slope, y0


def porous_medium(cells):
    """u_t = (u^2)_xx: its flows, its slope, and Barenblatt's profile at t = 1 and t = 2."""
    width = 12 / cells
    x = -6 + width * (np.arange(cells) + 0.5)

    def flows(t, y):
        leaving = (y / width) ** 2
        return sparse.dia_array((np.array([leaving, leaving]), [-1, 1]), shape=(cells, cells))

    def slope(t, y):
        return np.diff(np.diff((y / width) ** 2), prepend=0, append=0)

    profiles = (t ** (-1 / 3) * np.maximum(1 - x * x / 12 * t ** (-2 / 3), 0) for t in (1, 2))
    return flows, slope, *profiles
