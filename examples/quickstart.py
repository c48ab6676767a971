"""Fit both estimators on data that scikit-learn ships, and print certified gaps."""

import numpy as np
from sklearn.datasets import load_diabetes, load_digits
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from sklearn_adapl import GroupLassoPL, SetSVCCV, groups_from_names


def classify_sets() -> None:
    """Label sets of ten digits by whether they hold a 9, and find that digit."""
    digits, rng = load_digits(), np.random.default_rng(0)
    y, halves = np.arange(100) % 2, []
    for rows in np.array_split(rng.permutation(len(digits.data)), 2):
        is_nine = digits.target[rows] == 9
        members = rng.choice(rows[~is_nine], (len(y), 10))
        members[y == 1, 0] = rng.choice(rows[is_nine], y.sum())
        halves.append(digits.data[members])
    train, test = halves

    model = SetSVCCV().fit(train, y)
    found = np.mean(model.deciding_points(test[y == 1]) == 0)
    print(f"SetSVCCV on {len(y)} sets of ten digits, of which half hold a 9")
    print(f"  chosen model   {model.best_params_['model']}")
    print(f"  test accuracy  {model.score(test, y):.3f}")
    print(f"  points at a 9  in {found:.0%} of the test sets that have one")
    print(f"  certified gap  {np.max(model.best_estimator_[-1].dual_gap_):.1e}")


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
