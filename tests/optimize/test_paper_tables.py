"""Section 7, through the example that prints its tables."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from sklearn_adapl.optimize import minimize

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples/paper_tables.py"))
PRINTED = EXAMPLE["PRINTED"]


@pytest.mark.parametrize("row", PRINTED, ids=str)
def test_cgm_is_within_two_iterations(row):
    printed, ours = PRINTED[row][0], EXAMPLE["as_printed"](*row, "classic")
    assert abs(ours.it - printed.it) <= 2
    assert ours.cl == ours.it * row[2]
    assert (ours.gap_left or 0) == pytest.approx(printed.gap_left or 0, rel=0.1)


@pytest.mark.parametrize("row", [row for row in PRINTED if row[1] >= 20], ids=str)
def test_acgm_is_within_a_fifth(row):
    printed, ours = PRINTED[row][1], EXAMPLE["as_printed"](*row, "adaptive")
    assert (ours.it, ours.cl) == pytest.approx((printed.it, printed.cl), rel=0.2)


@pytest.mark.parametrize("row", PRINTED, ids=str)
def test_defaults_reach_a_gap_of_1e_8(row):
    f, blocks = EXAMPLE["build"](*row)
    x = minimize(f, blocks).x.reshape(len(blocks), -1)
    gradient = f.grad(x.ravel()).reshape(x.shape)
    assert x.min() >= 0
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-13)
    assert (gradient * x).sum() - gradient.min(axis=1).sum() <= 1e-8


def test_the_example_prints_every_row(capsys):
    EXAMPLE["main"]()
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.startswith("| ") and " / " in line for line in lines) == 20
