#!/usr/bin/env bash
# Builds with Debian's MPICH and without hypre, under target/mpich, and runs the parallel tests.
# Arguments replace the default filters. The system's default MPI stays as it is.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

# Open MPI comes too, so that it and not MPICH is the default on a new machine: Debian ranks it higher.
install_packages "${BUILD_PACKAGES[@]}" mpich libmpich-dev libhdf5-mpich-dev
install_rust

export CARGO_TARGET_DIR=$PWD/target/mpich
tools=$CARGO_TARGET_DIR/tools
mkdir -p "$tools"
# MPICH's launcher looks for its helper beside the name that it was called by, so a link would not do.
printf '#!/bin/sh\nexec mpirun.mpich "$@"\n' >"$tools/mpirun"
chmod +x "$tools/mpirun"
ln -sf "$(pkg-config --variable=pcfiledir hdf5-mpich)/hdf5-mpich.pc" "$tools/hdf5.pc"
unset HDF5_DIR MPI_PKG_CONFIG
export PATH=$tools:$PATH PKG_CONFIG_PATH=$tools MPICC=mpicc.mpich

cargo build --release --locked --no-default-features
if [[ $(ldd "$CARGO_TARGET_DIR/release/spacetime-hpc") =~ libmpi\.so|openmpi|libHYPRE ]]; then
    echo "The program was linked with Open MPI or hypre; remove $CARGO_TARGET_DIR and check pkg-config's paths." >&2
    exit 1
fi
(($#)) || set -- parallel:: files:: format::
# MPICH's ranks spin while they wait, so one test runs at a time.
cargo test --release --locked --no-default-features --test suite -- --test-threads=1 "$@"
