#!/usr/bin/env bash
# Installs what is missing, builds the program, and solves the problem of 10^12 unknowns under mpirun.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

build
mpirun --oversubscribe -n 2 "$BINARY" configs/heat3d_source.toml --output heat.h5
