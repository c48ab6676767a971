"""A loss whose predictor has a known term, the offset."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._common.arrays import Floats
from ._loss import Loss


@dataclass(frozen=True)
class WithOffset:
    """Stands for the class ``kind``, where y ends in ``width`` columns of offsets.

    So the offsets go wherever the rows go: into folds, samples and partitions.
    """

    kind: type[Loss]
    width: int

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "kind":  # pickle asks before it is filled
            raise AttributeError(name)
        return getattr(self.kind, name)

    def __call__(self, y: Floats, *arguments: Any, **options: Any) -> Loss:
        y, offset = self.split_offset(y.T)
        loss = self.kind(np.ascontiguousarray(y.T), *arguments, **options)
        loss.set_offset(np.ascontiguousarray(offset.T))
        return loss

    def split_offset(self, y: Any) -> tuple[Any, Any]:
        # A fold that lacks a class has dropped both its label and its offset.
        width = min(self.width, y.shape[1] // 2)
        return y[:, :-width], y[:, -width:]

    def deviance(self, y: Floats, predictor: Floats, **options: Any) -> Floats:
        y, offset = self.split_offset(y)
        return self.kind.deviance(y, predictor + offset, **options)

    def outputs_to_fit(self, *seen: Any) -> Any:
        outputs = self.kind.outputs_to_fit(*(self.split_offset(one)[0] for one in seen))
        return None if outputs is None else np.tile(outputs, 2)

    def without_idle_columns(self, X: Any, y: Floats, weights: Floats) -> Any:
        return self.kind.without_idle_columns(X, self.split_offset(y)[0], weights)


def with_offset(
    kind: type[Loss], y: Floats, offset: Floats | None
) -> tuple[Any, Floats]:
    """Return the loss and the y that take in the offset."""
    if offset is None:
        return kind, y
    if kind.is_quadratic:  # it sees only the errors, and so keeps its statistics
        return kind, y - offset
    return WithOffset(kind, offset.shape[1]), np.hstack([y, offset])
