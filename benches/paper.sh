#!/usr/bin/env bash
# Reruns the paper's tables and figures into target/paper. `--help` lists the options.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

build
install_packages python3-venv python3-h5py python3-scipy python3-matplotlib
python_environment paper numpy scipy h5py matplotlib
"$PYTHON" benches/paper.py "$@"
