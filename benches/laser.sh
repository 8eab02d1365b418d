#!/usr/bin/env bash
# Times a laser track beside forward Euler in C. `--help` lists the flags.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

build
install_packages gcc python3-venv python3-h5py python3-scipy python3-matplotlib
python_environment tests scikit-fem
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$PYTHON" benches/laser.py "$@"
