#!/usr/bin/env bash
# Installs what is missing, and runs all the tests. Arguments go to the test harness, as filters or flags.
# SPACETIME_HPC_THOROUGH=1 runs the long versions.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

build python3-venv python3-h5py python3-scipy python3-matplotlib python3-vtk9
# Only root can run the SLURM test; for others it says that it was skipped.
((EUID != 0)) || install_packages slurmctld slurmd slurm-client munge iproute2 hostname
python_environment tests scikit-fem
SPACETIME_HPC_PYTHON=$PYTHON cargo test --release --locked --no-fail-fast -- "$@"
