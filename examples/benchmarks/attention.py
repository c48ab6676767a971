"""torchmil's gated-attention network (Ilse, Tomczak and Welling, 2018), as a peer."""

from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn.utils.rnn import pad_sequence
from torchmil.models import ABMIL

HIDDEN_UNITS = 128


class AttentionNetwork:
    """Adam at its usual rate, with no tuning. ``scale`` standardises the features."""

    def __init__(self, epochs: int, batch_size: int, scale: bool = True) -> None:
        self.epochs, self.batch_size, self.scale = epochs, batch_size, scale

    def fit(self, sets: list[NDArray[Any]], y: NDArray[Any]) -> Self:
        torch.manual_seed(0)
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        width = sets[0].shape[1]
        self.centre, self.unit = 0.0, 1.0
        if self.scale:
            points = np.vstack(sets)
            self.centre, self.unit = points.mean(axis=0), points.std(axis=0) + 1e-8
        layer = torch.nn.Sequential(
            torch.nn.Linear(width, HIDDEN_UNITS), torch.nn.ReLU()
        )
        self.net = ABMIL((width,), att_dim=HIDDEN_UNITS, gated=True, feat_ext=layer)
        optimiser = torch.optim.Adam(self.net.parameters(), 1e-3, weight_decay=1e-4)
        bags, labels = list(map(self._tensor, sets)), torch.as_tensor(y)
        for _ in range(self.epochs):
            for batch in torch.randperm(len(bags)).split(self.batch_size):
                optimiser.zero_grad()
                padded = _padded([bags[i] for i in batch])
                sum(
                    self.net.compute_loss(labels[batch], *padded)[1].values()
                ).backward()
                optimiser.step()
        torch.set_flush_denormal(False)
        return self

    def _tensor(self, points: NDArray[Any]) -> Any:
        scaled = (points - self.centre) / self.unit if self.scale else points
        return torch.as_tensor(scaled, dtype=torch.float32)

    @torch.no_grad()
    def decision_function(self, sets: Any) -> NDArray[np.float64]:
        return np.array([self.net(self._tensor(one)[None]).item() for one in sets])


def _padded(bags: list[Any]) -> tuple[Any, Any]:
    if len(bags) == 1:
        return bags[0][None], None
    sizes = torch.tensor([len(bag) for bag in bags])
    return pad_sequence(bags, True), torch.arange(sizes.max()) < sizes[:, None]
