#!/usr/bin/env bash
# Times `converge` on the gallery and the models, and holds its errors against the known answers.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

build
install_packages python3-venv python3-h5py python3-scipy
python_environment converge numpy scipy h5py
"$PYTHON" benches/converge.py
