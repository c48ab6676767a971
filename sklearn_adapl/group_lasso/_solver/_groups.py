"""Which columns belong together, each group's weight, and how that tapers off."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Taper(NamedTuple):
    """The norms between which a concave group term's slope falls linearly to zero.

    They are multiples of its slope at zero: 0 and gamma for MCP, 1 and gamma for SCAD.
    """

    start: float
    end: float


@dataclass(frozen=True)
class Groups:
    """Group g is ``columns[pointers[g]:pointers[g + 1]]``: not empty, no repeats.

    Every column is in a group, and one in several means the latent form. A weight of
    0 takes the group term off a group, and inf excludes it. An ``exempt`` group has no
    l1 term or ridge either.
    """

    pointers: NDArray[np.intp]
    columns: NDArray[np.intp]
    weights: NDArray[np.float64]
    exempt: NDArray[np.bool_]

    @property
    def sizes(self) -> NDArray[np.intp]:
        return self.pointers[1:] - self.pointers[:-1]

    def columns_in(self, mask: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Return the masked groups' columns, once for each group that has them."""
        return self.columns[mask.repeat(self.sizes)]

    def active(self, latent: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Mark the groups that are not zero; ``latent`` has a row per output."""
        return np.logical_or.reduceat(latent.any(axis=0), self.pointers[:-1])
