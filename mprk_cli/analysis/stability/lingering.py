"""Traces that do not shrink at first order, as in 2 A -> B.

They stay small if a weighted total of the vanishing species can only fall, whichever reaction runs.
Reactions that lower it can then run only a little in all. The survivors stay put if no other
reaction can carry their invariants away, as a lingering catalyst would.
"""

import numpy as np
from scipy import sparse

from mprk_cli.analysis.stability.traces import Traces
from mprk_cli.arrays import Flags, Floats

_SAMPLES = 200


def stay_small(traces: Traces, lingering: Flags, laws: Floats) -> bool:
    """``laws`` are the invariants of the survivors alone."""
    lasting = ~traces.present & ~traces.absent & ~_fading(traces, lingering)
    moves = _possible_moves(traces, lasting)
    lowering = _lowering_moves(moves[lasting], lingering[lasting])
    if lowering is None:
        return False
    # Each law must extend to the vanishing species, so that the other moves conserve it.
    endless = moves[:, ~lowering]
    changed = (laws @ endless[traces.present]).T
    terms = (abs(laws) @ abs(endless[traces.present])).max(initial=0)
    extension = np.linalg.lstsq(endless[lasting].T, changed)[0]
    return bool((abs(endless[lasting].T @ extension - changed) <= 1e-12 * terms).all())


def _fading(traces: Traces, lingering: Flags) -> Flags:
    """The species that shrink and that no lingering one feeds. All that they do is soon over."""
    fading = traces.judged & ~traces.absent & ~lingering
    while True:
        running = traces.running(~fading & ~traces.absent)
        fed = fading & (abs(traces.changes[:, running]).sum(axis=1) > 0)
        if not fed.any():
            return fading
        fading &= ~fed


def _possible_moves(traces: Traces, lasting: Flags) -> Floats:
    """A column for each direction in which these traces can drive a reaction."""
    draws = np.random.default_rng(0).random((_SAMPLES, len(lasting)))
    shares = np.resize([0.5, 0.7, 0.9, 1], _SAMPLES)[:, None]
    rates = np.array([traces.nearby_rates(lasting & seeded) for seeded in draws < shares])
    forwards, backwards = ((sign * rates > 0).any(axis=0) & ~traces.active for sign in (1, -1))
    moves = sparse.hstack([traces.changes[:, forwards], -traces.changes[:, backwards]]).toarray()
    return np.asarray(moves / abs(moves).max(axis=0, initial=1e-300))


def _lowering_moves(moves: Floats, counted: Flags) -> Flags | None:
    """With weights >= 0 under which no move gains and the ``counted`` species weigh something, as
    many moves as possible that lose. None if there are no such weights."""
    from scipy.optimize import linprog

    size, count = moves.shape
    if not count:
        return np.zeros(0, dtype=bool)
    found = linprog(
        np.repeat([0, -1], [size, count]),
        sparse.hstack([sparse.csr_array(moves.T), sparse.eye_array(count)]),
        np.zeros(count),
        bounds=[(int(weighs), None) for weighs in counted] + [(0, 1)] * count,
    )
    if not found.success:
        return None
    weights = found.x[:size]
    gains, terms = weights @ moves, weights @ abs(moves)
    return None if (gains > 1e-12 * terms).any() else np.asarray(gains < -0.5)
