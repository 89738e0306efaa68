"""Pass eels along the river from piece to piece, losing a share at each, with no loop over the pieces.

Each round doubles the number of pieces that eels are carried, so a river of 250 pieces takes eight. SciPy's sparse
triangular solver gives the same numbers, more slowly.
"""

import numpy as np


class Relay:
    """`link` is the share of the eels that is handed on between a piece and the one below it, whichever way they go."""

    def __init__(self, downstream: np.ndarray, link: np.ndarray) -> None:
        other = np.where(downstream < 0, np.arange(len(downstream)), downstream)
        share = np.where(downstream < 0, 0, link)
        self._rounds = []
        while share.any():
            self._rounds.append((other, share))
            share = share * share[other]
            share[share < 1e-100] = 0  # sums of numbers near the smallest that a computer holds are very slow
            other = other[other]

    def up(self, eels: np.ndarray) -> np.ndarray:
        """x[piece] = eels[piece] + link[piece] × x[the piece below]"""
        for other, share in self._rounds:
            eels = eels + share * eels[other]
        return eels

    def down(self, eels: np.ndarray) -> np.ndarray:
        """x[piece] = eels[piece] + Σ link[above] × x[above], over the pieces just above it"""
        for other, share in self._rounds:
            eels = eels + np.bincount(other, share * eels, len(eels))
        return eels
