#!/usr/bin/env bash
# rattler-build runs this, with the libraries in PREFIX and the compilers in BUILD_PREFIX.
set -euo pipefail

export HDF5_DIR=$PREFIX HYPRE_DIR=$PREFIX MPICC=$PREFIX/bin/mpicc LIBCLANG_PATH=$BUILD_PREFIX/lib
# libclang comes without standard headers, so it reads the C compiler's.
BINDGEN_EXTRA_CLANG_ARGS="--sysroot=$CONDA_BUILD_SYSROOT -isystem $("$CC" -print-file-name=include)"
export BINDGEN_EXTRA_CLANG_ARGS
cargo install --locked --no-track --path . --root "$PREFIX"
