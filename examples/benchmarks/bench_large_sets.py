"""SetSVCCV() on simulated slides of 512 features: in memory, in files, and in Dask.

Arguments choose the runs; the default is all of them. Each is timed once, in a process
of its own, and includes the prediction of 200 test sets of 2,000 points.

memory     200 sets of about 2,000 points, in float32
threads    the same with n_jobs=2
network    the same data, and 20 epochs of an attention network
files      200 sets of about 20,000 points, in 4 GB of float16 files
bag        those files as a Dask bag, on two workers
"""

import contextlib
import io
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from harness import in_new_process, median_seconds, peak_megabytes, print_table
from set_problems import slides
from sklearn.metrics import roc_auc_score

from sklearn_adapl import SetSVCCV

RUNS = ["memory", "threads", "network", "files", "bag"]
Y = np.arange(200) % 2


def write_slides(folder: Path, size: int, seed: int, dtype: str) -> None:
    folder.mkdir()
    for number, points in enumerate(slides(200, size, seed)):
        np.save(folder / f"{number}.npy", points.astype(dtype))


def kernel_pass_seconds(sets: list[Any]) -> float:
    """Time float32 RBF values on 400 landmarks, scaled up from a tenth of the sets."""
    landmarks, some = np.array(sets[0][:400], np.float32), sets[:20]

    def one_pass() -> None:
        for points in some:
            points = np.asarray(points, np.float32)
            exponents = points @ landmarks.T
            exponents -= np.einsum("ij,ij->i", points, points)[:, None] / 2
            exponents -= np.einsum("ij,ij->i", landmarks, landmarks) / 2
            np.exp(exponents / 500)

    share = sum(map(len, some)) / sum(map(len, sets))
    return median_seconds({"pass": one_pass}, 3)["pass"] / share


def measure(run: str, folder: str) -> list[Any]:
    in_files = run in ("files", "bag")
    paths = [f"{folder}/{'large' if in_files else 'small'}/{i}.npy" for i in range(200)]
    sets = [np.load(path, mmap_mode="r" if in_files else None) for path in paths]
    test = [np.load(f"{folder}/test/{i}.npy") for i in range(200)]
    model, X = SetSVCCV(n_jobs=2 if run == "threads" else None, verbose=1), sets
    with contextlib.ExitStack() as stack:
        if run == "network":
            from attention import AttentionNetwork

            model = AttentionNetwork(20, 1, scale=False)
        elif run == "bag":
            from dask import bag
            from dask.distributed import Client

            local = {"host": "127.0.0.1", "dashboard_address": None}
            stack.enter_context(Client(n_workers=2, threads_per_worker=1, **local))
            X = bag.from_sequence(paths, npartitions=20).map(np.load, mmap_mode="r")
        before, started = peak_megabytes(), time.perf_counter()
        with contextlib.redirect_stderr(io.StringIO()) as log:
            scores = model.fit(X, Y).decision_function(test)
        seconds, megabytes = time.perf_counter() - started, peak_megabytes() - before
    passes = max(map(int, re.findall(r"pass (\d+)", log.getvalue())), default=20)
    chosen = getattr(model, "best_params_", {})
    name = " ".join(chosen.get(key, "") for key in ("kernel", "model"))
    multiple = seconds / kernel_pass_seconds(sets)
    return [run, roc_auc_score(Y, scores), seconds, megabytes, passes, multiple, name]


def main(runs: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_slides(Path(folder, "test"), 2000, 2, "f4")
        write_slides(Path(folder, "small"), 2000, 1, "f4")
        if {"files", "bag"} & set(runs):
            write_slides(Path(folder, "large"), 20_000, 1, "f2")
        print_table(
            "One fit and its predictions",
            [
                "Run",
                "AUC",
                "Seconds",
                "More MB",
                "Passes",
                "In kernel passes",
                "Chosen",
            ],
            (in_new_process(measure, run, folder) for run in runs),
        )


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(RUNS):
        sys.exit(f"Unknown arguments {sorted(unknown)}.\n{__doc__}")
    main(sys.argv[1:] or RUNS)
