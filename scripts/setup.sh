# shellcheck shell=bash
# Functions that install what the other scripts need. They source this file from the project's root.

BUILD_PACKAGES=(build-essential pkg-config libclang-dev libopenmpi-dev openmpi-bin libhdf5-openmpi-dev
    libopenblas-dev libhypre-dev)
LEAST_RUST=1.88

is_installed() {
    dpkg-query -W -f '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'
}

# Installs those of the named Debian packages that are missing.
install_packages() {
    local package missing=() as_root=()
    if ! command -v apt-get >/dev/null; then
        echo "This is not Debian or Ubuntu, so nothing is installed. You need the equivalents of: $*" >&2
        return
    fi
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing system packages: ${missing[*]}" >&2
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends --no-remove \
        "${missing[@]}" >/dev/null
}

# Installs Rust under ~/.cargo, unless a recent enough one is there.
install_rust() {
    local version
    PATH="$PATH:$HOME/.cargo/bin"
    version=$(rustc --version 2>/dev/null | cut -d' ' -f2) || true
    [[ $(printf '%s\n' "$LEAST_RUST" "${version:-0}" | sort -V | head -n 1) != "$LEAST_RUST" ]] || return 0
    echo "Installing Rust with rustup, because $LEAST_RUST or later is needed" >&2
    if ! command -v rustup >/dev/null; then
        install_packages curl ca-certificates
        curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path
    fi
    rustup toolchain install stable
    export PATH="$HOME/.cargo/bin:$PATH" RUSTUP_TOOLCHAIN=stable
}

# Builds the program, and sets BINARY to it.
build() {
    install_packages "${BUILD_PACKAGES[@]}"
    install_rust
    cargo build --release --locked >&2
    BINARY=$(realpath "${CARGO_TARGET_DIR:-target}/release/spacetime-hpc")
    export BINARY
    # Containers often run as root, which Open MPI refuses by default.
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
}

# Makes a Python environment under target/ that sees the system's packages, adds the named ones from the
# package index, and sets PYTHON to its interpreter.
python_environment() {
    local folder=target/python-$1 system=/usr/bin/python3
    shift
    [[ -x $system ]] || system=python3
    [[ -x $folder/bin/pip ]] || "$system" -m venv --system-site-packages "$folder"
    PYTHON=$PWD/$folder/bin/python
    export PYTHON
    if [[ $(cat "$folder/installed" 2>/dev/null) != "$*" ]]; then
        echo "Installing Python packages into $folder: $*" >&2
        "$PYTHON" -m pip install --quiet --disable-pip-version-check "$@" >&2
        echo "$*" >"$folder/installed"
    fi
}
