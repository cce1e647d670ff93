"""R/qtl's four-way cross, (A x B) x (C x D): the genotypes AC, BC, AD and BD along a chromosome."""

from __future__ import annotations

import numpy as np

from micbio.core.numeric import Floats, Ints

_FITS = ["1111", "1000", "0100", "0010", "0001", "1010", "0101", "1100", "0011", "1001", "0110"]
_FITS += ["0111", "1011", "1101", "1110"]
"""The genotypes that each of R/qtl's codes allows. Zero is a missing call."""
N_CODES = len(_FITS)
_ERROR = 1e-4
_EMISSION = np.where(np.array([list(code) for code in _FITS]) == "1", 1 - _ERROR, _ERROR)
_SHARES = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1], [0, 1, 0, 1]]) / 2


def founder_shares(codes: Ints, recombination: Floats) -> Floats:
    """From markers by samples to markers by founders by samples, by forward and backward sums."""
    steps = [np.kron(*[np.array([[1 - r, r], [r, 1 - r]])] * 2) for r in recombination]
    forward = _EMISSION[codes]
    for at, step in enumerate(steps):
        forward[at + 1] *= forward[at] @ step
        forward[at + 1] /= forward[at + 1].sum(axis=1, keepdims=True)
    backward = np.ones(forward.shape)
    for at in reversed(range(len(steps))):
        backward[at] = (backward[at + 1] * _EMISSION[codes[at + 1]]) @ steps[at]
        backward[at] /= backward[at].sum(axis=1, keepdims=True)
    posterior = forward * backward
    posterior /= posterior.sum(axis=2, keepdims=True)
    return np.asarray((posterior @ _SHARES).transpose(0, 2, 1))
