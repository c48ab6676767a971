"""The losses, one class each, with their quadratic models and their registry."""

from ._cox import CoxLoss
from ._cox_entry import EntryCoxLoss
from ._huber import HuberLoss
from ._logistic import LogisticLoss
from ._loss import Loss
from ._multinomial import MultinomialLoss
from ._offset import with_offset
from ._partial_likelihood import PartialLikelihood
from ._squared import SquaredLoss
from ._tweedie import GammaLoss, PoissonLoss, TweedieLoss

# What a regressor's ``loss`` may name.
REGRESSION_LOSSES: dict[str, type[Loss]] = {
    loss.name: loss
    for loss in (SquaredLoss, PoissonLoss, GammaLoss, TweedieLoss, HuberLoss)
}
# Fitted estimators store these names, so they must not change.
LOSSES = REGRESSION_LOSSES | {
    loss.name: loss for loss in (LogisticLoss, MultinomialLoss, CoxLoss)
}

__all__ = [
    "LOSSES",
    "REGRESSION_LOSSES",
    "CoxLoss",
    "EntryCoxLoss",
    "LogisticLoss",
    "Loss",
    "MultinomialLoss",
    "PartialLikelihood",
    "SquaredLoss",
    "with_offset",
]
