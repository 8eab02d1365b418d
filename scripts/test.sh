#!/usr/bin/env bash
# Installs what is missing, and runs all the tests. Arguments go to the test harness, as filters or flags.
# The Python package's tests run if there is none, and alone with the argument `package`.
# SPACETIME_HPC_THOROUGH=1 runs the long versions.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

packages=(python3-venv python3-h5py python3-scipy python3-matplotlib python3-tifffile python3-pil ngspice) from_index=(scikit-fem gmsh)
packages+=(python3-pytest python3-xarray) from_index+=(control)
# Gmsh's library links to these, even where it opens no window.
packages+=(libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1)
# Only root can run the SLURM test; for others it says that it was skipped.
((EUID != 0)) || packages+=(slurmctld slurmd slurm-client munge iproute2 hostname)
# Debian's ParaView has the XDMF reader and Debian's VTK has not, but installing the one would remove the other.
if is_installed python3-vtk9 || ! command -v apt-get >/dev/null; then from_index+=(vtk); else packages+=(python3-paraview); fi

install_packages "${BUILD_PACKAGES[@]}"
install_rust
# The compiler works while the other packages arrive.
cargo test --release --locked --no-run &
compiling=$!
install_packages "${packages[@]}"
python_environment tests "${from_index[@]}"
"$PYTHON" -m pip install --quiet --disable-pip-version-check --no-deps --force-reinstall ./python
wait "$compiling"

status=0
if [[ $* != package ]]; then
    SPACETIME_HPC_PYTHON=$PYTHON cargo test --release --locked --no-fail-fast -- "$@" || status=$?
fi
if [[ $* == package || $# == 0 ]]; then
    SPACETIME_HPC=$(realpath "${CARGO_TARGET_DIR:-target}/release/spacetime-hpc") timeout 600 "$PYTHON" -m pytest -q python || status=$?
fi
exit "$status"
