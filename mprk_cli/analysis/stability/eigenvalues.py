"""Eigenvalues of matrices that are far from normal, as transport with a drift gives.

A biased walk on 600 cells has real eigenvalues, which LAPACK misses by a tenth of their range.
Yet a diagonal scaling makes its matrix symmetric. Where no scaling helps, a disturbance of the
kind that rounding causes shows that the values cannot be trusted.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mprk_cli.common.arrays import Floats

_DISTURBANCE = 1e-14
_NO_LINK = -1100.0  # below the logarithm of any double


def eigenvalues(matrices: Floats, disturbed: bool = False) -> np.ndarray:
    """Of one matrix, or of each in a stack."""
    if not np.isfinite(matrices).all():
        raise np.linalg.LinAlgError("the matrix is not finite")
    noise, found = np.random.default_rng(1), []
    links: Any = matrices.reshape(-1, *matrices.shape[-2:]).any(axis=0)
    count, label = (
        (1, np.zeros(len(links)))
        if links.all()
        else csgraph.connected_components(sparse.csr_array(links), connection="strong")
    )
    for members in (np.flatnonzero(label == k) for k in range(count)):
        block = _balanced(matrices[..., members[:, None], members])
        if disturbed:
            columns, rows = (np.sqrt(abs(block).max(axis, keepdims=True)) for axis in (-2, -1))
            block = block + _DISTURBANCE * columns * rows * noise.uniform(-1, 1, block.shape[-2:])
        found.append(np.linalg.eigvals(block))
    return np.concatenate(found, axis=-1)


def _balanced(block: Floats) -> Floats:
    """Scaled by powers of 2, so that entries which face each other are as equal as can be."""
    identity = np.eye(block.shape[-1])
    whole: Any = {"axis": (-2, -1), "keepdims": True}
    facing = (block != 0) & (block.mT != 0) & (identity == 0)
    if not facing.any():
        return block
    logs = np.log2(abs(block), out=np.zeros_like(block), where=facing)
    # Weak links may be rounding, or the far tail of an inverse, and count for little.
    means = np.where(facing, (logs + logs.mT) / 2, _NO_LINK)
    strength = np.maximum(np.exp2(means - means.max(**whole)), 1e-8) * facing
    laplacian = identity * (strength.sum(axis=-1, keepdims=True) + 1e-13) - strength
    shift = np.linalg.solve(laplacian, (strength * (logs - logs.mT) / 2).sum(-1, keepdims=True))
    powers = np.rint(shift).astype(int)
    with np.errstate(over="ignore"):
        scaled = np.ldexp(block, powers.mT - powers)
        better = np.linalg.norm(scaled, **whole) <= 2 * np.linalg.norm(block, **whole)
    return np.where(better, scaled, block)
