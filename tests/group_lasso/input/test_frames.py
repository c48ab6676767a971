"""pandas and polars objects as X, y, groups and weights."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from group_lasso.helpers import cross_validated, make_data, plain
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold

from sklearn_adapl.group_lasso import GroupLassoPL, group_lasso_path

NAMES = list("uvwxyz")
LABELS = ["b", "b", "a", "c", "a", "c"]
KINDS = ["numpy", "numpy_nullable", "pyarrow", "polars"]


def convert(values, kind, columns=None):
    """Make a series or a frame; a pandas one gets a shuffled index of its own."""
    values = np.asarray(values)
    if kind == "polars":
        if values.ndim == 1:
            return pl.Series(values)
        return pl.DataFrame(values, schema=columns, orient="row")
    index = np.random.default_rng(values.itemsize + values.ndim).permutation(
        len(values)
    )
    if values.ndim == 1:
        result = pd.Series(values, index=index)
    else:
        result = pd.DataFrame(values, index=index, columns=columns)
    return result if kind == "numpy" else result.convert_dtypes(dtype_backend=kind)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("task", ["single", "multi", "multinomial"])
@pytest.mark.parametrize("search", [False, True])
def test_frames_give_the_fit_of_arrays(kind, task, search):
    X, y = make_data(task, p=6)
    X[:, 0] = X[:, 0].round()
    if task == "multinomial":
        y = np.array(["low", "mid", "high"])[y]

    def fit(X, wrap):
        options = {"weights": wrap([0.5, 1, 2]), "tol": 1e-13}
        metadata = {"sample_weight": wrap(np.arange(40) % 3)}
        if search:
            model = cross_validated(task, wrap(LABELS), cv=GroupKFold(2), **options)
            metadata["groups"] = wrap(list("pqrs") * 10)
        else:
            model = plain(task, wrap(LABELS), 0.05, **options)
        return model.fit(X, wrap(y), **metadata)

    frame = convert(X, kind, NAMES)
    model, expected = fit(frame, lambda values: convert(values, kind)), fit(X, np.array)
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    assert model.feature_names_in_.tolist() == NAMES
    assert model.active_groups_.tolist() == expected.active_groups_.tolist()
    assert model.score(frame, convert(y, kind)) == pytest.approx(expected.score(X, y))
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[NAMES[::-1]])


@pytest.mark.parametrize(
    "groups",
    [
        pd.Categorical(LABELS, categories=["unused", "c", "b", "a"]),
        pd.Index(LABELS),
        pd.DataFrame({"group": LABELS}),
        pd.Series(LABELS, index=NAMES).sort_values(),
        pl.Series(LABELS, dtype=pl.Categorical),
        pd.Series([["w", "y"], ["u", "v"], ["x", "z"]]),
        pl.Series([[2, 4], [0, 1], [3, 5]]),
    ],
)
def test_groups_in_other_columns(groups):
    X, y = make_data(p=6)
    frame = pd.DataFrame(X, columns=NAMES)
    options = {"alphas": 3, "weights": [0.5, 1, 2]}
    expected = group_lasso_path(frame, y, LABELS, **options)[1]
    assert_allclose(group_lasso_path(frame, y, groups, **options)[1], expected)


@pytest.mark.filterwarnings("error")
def test_scorers_and_later_fits_to_arrays_get_no_stale_names():
    X, y = make_data(p=6)
    search = cross_validated("single", scoring="r2").fit(
        pd.DataFrame(X, columns=NAMES), y
    )
    assert not hasattr(search.fit(X, y), "feature_names_in_")


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("column", [["p", "q", "r"], [1.0, None, 2.0], [1, None, 2]])
def test_text_and_missing_values_name_their_column(library, column):
    good = library.DataFrame({"age": [1, 2, 4], "city": [1, 0, 1]})
    bad = library.DataFrame({"age": [1, 2, 4], "city": column})
    with pytest.raises(ValueError, match="'city'"):
        GroupLassoPL().fit(bad, [1, 2, 3])
    with pytest.raises(ValueError, match="'city'"):
        GroupLassoPL().fit(good, [1, 2, 3]).predict(bad)


@pytest.mark.parametrize("gap", [pd.array([1, None, 2]), pl.Series([1, None, 2])])
@pytest.mark.parametrize("name", ["y", "sample_weight", "groups", "weights"])
def test_a_missing_value_names_its_argument(gap, name):
    given = {"y": [1, 2, 3], "sample_weight": None, "groups": None, "weights": None}
    given[name] = gap
    model = GroupLassoPL(given["groups"], weights=given["weights"])
    with pytest.raises(ValueError, match=f"^{name} has a missing value .* position 1"):
        model.fit(np.eye(3), given["y"], given["sample_weight"])
