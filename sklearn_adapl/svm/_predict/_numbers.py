"""The score of a regressor on sets."""

from typing import Any

from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from ..._common.arrays import Floats, as_floats, check_sample_weight
from ..._common.dask_input import collected_together, is_partitioned
from ..._partitions._answers import answers_beside
from ..._set_data._long_tables import as_column


class SetRegressorMixin(RegressorMixin):
    """The R^2 of a regressor whose `predict` takes `groups`."""

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> float:
        """Return the coefficient of determination of `predict`.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes.
        y : array-like of shape (n_samples,)
            The true values.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each value.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. A set counts once for each of its rows.

        Returns
        -------
        float
            :math:`R^2`: 1 for a perfect fit, and 0 for the mean of `y`.
        """
        if is_partitioned(X) and groups is None:
            predicted, y, sample_weight = answers_beside(
                self, _predicted_column, 1, X, y, sample_weight
            )
        else:
            X, y, sample_weight, groups = collected_together(
                X, y, sample_weight, groups
            )
            predicted = self.predict(X, groups)
        values = as_floats(as_column(y, "y", len(predicted), "sample"), "y")
        weights = check_sample_weight(sample_weight, len(predicted))
        return float(r2_score(values, predicted, sample_weight=weights))


def _predicted_column(model: Any, X: Any) -> Floats:
    return model.predict(X)[:, None]
