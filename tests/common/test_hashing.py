import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sklearn_adapl._common.hashing import COARSE_BITS, row_hashes, sample_hashes

rng = np.random.default_rng(0)
X = rng.normal(size=(50, 7)).astype(np.float32) * (rng.random((50, 7)) < 0.6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csr_array, abs])
def test_equal_rows_have_equal_hashes_in_any_form_and_place(form, dtype):
    order, rows = rng.permutation(len(X)), abs(X) if form is abs else X
    found = row_hashes(form(X[order].astype(dtype)))
    assert np.array_equal(found, row_hashes(rows + 0.0)[order])


def test_similar_rows_have_distinct_and_uniform_hashes():
    grid = np.indices((7,) * 6).reshape(6, -1).T - 3.0
    hashes = row_hashes(grid)
    assert len(np.unique(hashes)) == len(grid)
    bits = np.unpackbits(hashes.view(np.uint8).reshape(-1, 8), axis=1)
    assert abs(bits.mean(axis=0) - 0.5).max() < 0.01


def test_only_coarse_hashes_ignore_the_last_digits():
    exact = X.astype(float)[X.any(axis=1)] / 3
    pair = exact, exact * (1 - 4e-16)
    assert np.array_equal(*(row_hashes(one, COARSE_BITS) for one in pair))
    assert np.not_equal(*map(row_hashes, pair)).all()


@pytest.mark.parametrize(
    "samples",
    [
        np.array(["b", "a", "ab"]),
        np.array([2**60, 2**60 + 1, -1]),
        np.array([(1.0, True), (1.0, False), (2.0, True)], "f8,?"),
        pd.DataFrame({"site": ["n", "n", "s"], "arm": [0, 1, 0]}),
        [X[:2], X[1::-1], sparse.csr_array(X[:3])],
        X[:6].reshape(3, 2, 7),
    ],
)
def test_samples_of_any_kind_keep_their_hashes_when_moved(samples):
    hashes = sample_hashes(samples)
    assert len(set(hashes)) == 3
    assert np.array_equal(sample_hashes(samples[::-1]), hashes[::-1])


@given(
    sizes=st.lists(st.sampled_from([0, 1, 2, 50]), min_size=1, max_size=5),
    bits=st.sampled_from([COARSE_BITS, 52]),
)
def test_a_set_has_one_hash_in_any_company(sizes, bits):
    sets = [X[:size].astype(["f4", "f8"][at % 2]) for at, size in enumerate(sizes)]
    hashes = sample_hashes(sets, bits)
    for other in sparse.csr_array(X), X[:, :2], X[0], np.ones((9999, 7)), "text":
        assert np.array_equal(sample_hashes([*sets, other], bits)[:-1], hashes)
        assert np.array_equal(sample_hashes([other, *sets], bits)[1:], hashes)
