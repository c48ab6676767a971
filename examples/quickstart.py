"""Fit both estimators on data that scikit-learn ships, and print certified gaps."""

import numpy as np
from sklearn.datasets import load_diabetes, load_digits
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from sklearn_adapl import GroupLassoPL, SetSVC, groups_from_names


def classify_sets() -> None:
    """Train on each digit together with its one-pixel shifts; predict plain images."""
    digits = load_digits()
    train, test, y_train, y_test = train_test_split(
        digits.images / 16, digits.target, random_state=0
    )
    padded = np.pad(train, ((0, 0), (1, 1), (1, 1)))
    corners = [(1, 1), (0, 1), (2, 1), (1, 0), (1, 2)]
    shifted = [padded[:, top : top + 8, left : left + 8] for top, left in corners]
    sets = np.stack(shifted, axis=1).reshape(len(train), len(corners), 64)

    model = SetSVC(kernel="rbf", C=10).fit(sets, y_train)
    print(f"SetSVC on {len(sets)} digits, each a set of {len(corners)} shifted images")
    print(f"  test accuracy  {model.score(test.reshape(-1, 64), y_test):.3f}")
    print(
        f"  certified gap  at most {np.max(model.dual_gap_ / model.objective_):.1e} of "
        f"the objective, in each of {len(model.dual_gap_)} pairs of classes"
    )


def select_variables() -> None:
    """Give each variable a spline basis, and keep or drop the basis as a whole."""
    diabetes = load_diabetes()
    train, test, y_train, y_test = train_test_split(
        diabetes.data, diabetes.target, random_state=1
    )
    splines = make_pipeline(SplineTransformer(n_knots=3), StandardScaler()).fit(train)
    variable_of = groups_from_names(diabetes.feature_names)
    columns = splines.get_feature_names_out(diabetes.feature_names)

    model = GroupLassoPL([variable_of(column) for column in columns], alpha=5.0)
    model.fit(splines.transform(train), y_train)
    print(f"GroupLassoPL on the diabetes data, {len(columns)} spline columns")
    print(f"  test R^2       {model.score(splines.transform(test), y_test):.3f}")
    print(f"  variables kept {', '.join(model.active_groups_)}")
    print(f"  certified gap  {model.dual_gap_:.1e}")


if __name__ == "__main__":
    classify_sets()
    select_variables()
