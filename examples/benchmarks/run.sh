#!/bin/sh
# Install the checkout and the peers into a virtual environment, and run the benchmarks.
# VENV names the environment (default .venv-bench); arguments go to run_all.py.
set -eu
cd "$(dirname "$0")/../.."
venv=${VENV:-.venv-bench}
[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/python" -m pip install --quiet "pip>=25.1"
"$venv/bin/python" -m pip install --quiet --editable . --group bench
"$venv/bin/python" -m pip install --quiet --no-deps adelie  # it pins an old NumPy
"$venv/bin/pytest" --quiet tests/peers
"$venv/bin/python" examples/benchmarks/run_all.py "$@"
