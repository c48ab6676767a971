from concurrent.futures import ThreadPoolExecutor

import numpy as np
from package.cases import CASES, fitted, scores


def test_concurrent_fits_do_not_disturb_each_other():
    def fit_and_score(name):
        return scores(*fitted(name))

    expected = {name: fit_and_score(name) for name in CASES}
    names = list(CASES) * 3
    with ThreadPoolExecutor(4) as pool:
        for name, found in zip(names, pool.map(fit_and_score, names), strict=True):
            np.testing.assert_allclose(found, expected[name], rtol=1e-9, atol=1e-12)
