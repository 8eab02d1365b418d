#!/usr/bin/env bash
# fuzz.sh SECONDS: runs every parser's fuzz target for so long, all at once, with libFuzzer and stable Rust.
# fuzz.sh check:   only checks that the targets compile.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh

install_packages "${BUILD_PACKAGES[@]}"
install_rust
# The targets get the library versions that the program has.
cp Cargo.lock fuzz/.package/
package=(--manifest-path fuzz/.package/Cargo.toml)
if [[ ${1:?give the seconds to run for, or the word check} == check ]]; then
    exec cargo check "${package[@]}" --no-default-features --target-dir "${CARGO_TARGET_DIR:-target}"
fi
RUSTC_WRAPPER=$PWD/fuzz/instrument.sh cargo build "${package[@]}" --release --target-dir target/fuzz

mkdir -p target/fuzz/corpus/{array,csv,formula,gmsh,matrix_market,problem}
cp configs/*.toml tests/cases/*/*.toml --force --backup=numbered target/fuzz/corpus/problem
find tests/cases -name '*.mtx' -size -4 -exec cp {} target/fuzz/corpus/matrix_market \;
find tests/cases \( -name '*.csv' -o -name '*.epw' \) -size -4 -exec cp {} target/fuzz/corpus/csv \;
cp fuzz/seeds/*.msh target/fuzz/corpus/gmsh
cp fuzz/seeds/*.{npy,tif} target/fuzz/corpus/array

cd target/fuzz
declare -A running
for target in array csv formula gmsh matrix_market problem; do
    "release/$target" "corpus/$target" -dict=../../fuzz/words.dict -max_total_time="$1" -max_len=2000 -timeout=60 \
        -artifact_prefix="$target-" &>"$target.log" &
    running[$target]=$!
done
status=0
for target in "${!running[@]}"; do
    wait "${running[$target]}" || status=1
    echo "target/fuzz/$target.log: $(tail -n 1 "$target.log")"
done
exit "$status"
