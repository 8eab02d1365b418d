#!/usr/bin/env bash
# Installs what is missing, and runs all the tests. Arguments go to the test harness, as filters or flags.
# SPACETIME_HPC_THOROUGH=1 runs the long versions.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

build
install_packages python3-venv python3-h5py python3-scipy python3-matplotlib
# Only root can run the SLURM test; for others it says that it was skipped.
((EUID != 0)) || install_packages slurmctld slurmd slurm-client munge iproute2 hostname
# Debian's ParaView has the XDMF reader and Debian's VTK has not, but installing the one would remove the other.
if is_installed python3-vtk9 || ! command -v apt-get >/dev/null; then
    python_environment tests scikit-fem vtk
else
    install_packages python3-paraview
    python_environment tests scikit-fem
fi
SPACETIME_HPC_PYTHON=$PYTHON cargo test --release --locked --no-fail-fast -- "$@"
