#!/usr/bin/env bash
# Installs TauFactor, and runs the benchmark of images. `--help` lists its options.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

build
install_packages python3-venv
python_environment images h5py scipy taufactor torch
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 "$PYTHON" benches/images.py "$@"
