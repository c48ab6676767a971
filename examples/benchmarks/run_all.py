"""Run the benchmarks one after another, each in its own process on one thread.

python run_all.py                 every benchmark
python run_all.py svm network     only bench_svm.py and bench_network.py
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


def main() -> int:
    scripts = {
        path.stem.removeprefix("bench_"): path
        for path in sorted(Path(__file__).parent.glob("bench_*.py"))
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(scripts)}")
    names = parser.parse_args().names or list(scripts)
    if unknown := set(names) - set(scripts):
        parser.error(f"unknown benchmark: {', '.join(sorted(unknown))}")
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
    failed = []
    for name in names:
        print(f"\n# {name}\n", flush=True)
        if subprocess.run([sys.executable, scripts[name]], env=environment).returncode:
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
