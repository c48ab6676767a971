"""SetSVC's time and peak memory on large problems, each in a new process.

python bench_svm_memory.py [growth] [memory]
"""

import sys
from collections.abc import Sequence

import harness
import svm_problems as problems

from sklearn_adapl.svm import SetSVC

Case = tuple[int, int, int, str]  # sets, points per set, columns, kernel

SECTIONS: dict[str, Sequence[Case]] = {
    "growth": (
        (5_000, 10, 50, "linear"),
        (50_000, 10, 50, "linear"),
        (5_000, 100, 50, "linear"),
        (5_000, 10, 500, "linear"),
    ),
    "memory": ((100_000, 10, 100, "linear"), (5_000, 24, 100, "rbf")),
}
HEADER = (
    "Sets",
    "Points per set",
    "Columns",
    "Kernel",
    "Seconds",
    "Data, MB",
    "Peak before the fit, MB",
    "Peak, MB",
)


def measure(n_sets: int, size: int, width: int, kernel: str) -> list[float]:
    X, y = problems.clustered_sets(n_sets, size, width)
    before = harness.peak_megabytes()
    model = SetSVC(kernel=kernel, random_state=0)
    seconds = harness.seconds(lambda: model.fit(X, y))
    if model.dual_gap_ > model.tol * model.history_["objective"][-1]:
        raise RuntimeError("The fit did not converge.")
    return [seconds, X.nbytes / 1e6, before, harness.peak_megabytes()]


def main() -> None:
    print(harness.describe_machine())
    for name in sys.argv[1:] or SECTIONS:
        rows = (
            [*case, *harness.in_new_process(measure, *case)] for case in SECTIONS[name]
        )
        harness.print_table(name.capitalize(), HEADER, rows)


if __name__ == "__main__":
    main()
