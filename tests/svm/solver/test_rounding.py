"""The certificate allows for rounded kernel values, and only where they matter."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import scale

from sklearn_adapl import SetSVC


def single(A, B):
    return (A @ B.T).astype(np.float32)


# Each is the linear kernel, from points to the parameters and the input.
FORMS = {
    "precomputed": lambda X: ({"kernel": "precomputed"}, X @ X.T),
    "float32": lambda X: ({"kernel": "precomputed"}, single(X, X)),
    "widened": lambda X: ({"kernel": "precomputed"}, single(X, X).astype(float)),
    "callable": lambda X: ({"kernel": lambda A, B: A @ B.T}, X),
    "callable float32": lambda X: ({"kernel": single}, X),
    "poly": lambda X: ({"kernel": "poly", "degree": 1, "gamma": 1}, X),
}


def fit_quietly(model, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(*arguments, **options)


@pytest.mark.parametrize("pooling", [0, 0.5, 1])
@pytest.mark.parametrize("form", FORMS)
def test_the_bound_holds_far_from_the_origin(form, pooling):
    groups = np.arange(40) // (2 if pooling else 1)
    for seed in range(6):
        X = np.random.default_rng(seed).normal(size=(40, 2))
        C, offset = (10, 30) if form in ("float32", "widened") else (1e4, 1000)
        exact = SetSVC(C, tol=1e-10, pooling=pooling)
        best = fit_quietly(exact, X, groups % 2, groups=groups).objective_
        params, given = FORMS[form](X + offset)
        model = SetSVC(C, tol=1e-7, pooling=pooling, max_iter=300, **params)
        fit_quietly(model, given, groups % 2, groups=groups)
        assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-10)


def test_sparse_distances_far_from_the_origin():
    for seed in range(6):
        X, y = np.random.default_rng(seed).normal(size=(40, 2)), np.arange(40) % 2
        model = SetSVC(100, "rbf", gamma=0.1, tol=1e-9)
        best = model.fit(X, y).objective_
        fit_quietly(model, sparse.csr_array(X + 1e5), y)
        assert model.objective_ - model.dual_gap_ <= best * (1 + 1e-10)


@pytest.mark.parametrize("C", [1, 1000])
@pytest.mark.parametrize("form", [*FORMS, "rbf float32"])
def test_ordinary_input_is_certified_without_a_warning(form, C):
    X, y = load_breast_cancer(return_X_y=True)
    X = scale(X) / 5
    if form in FORMS:
        params, X = FORMS[form](X)
    else:
        params, X = {"kernel": "precomputed"}, rbf_kernel(X.astype(np.float32))
    model = SetSVC(C, **params).fit(X, y)
    assert model.dual_gap_ <= 1e-4 * model.objective_
