# Helpers that the scripts in ci/ source. They run from the root of the checkout.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Git 3.0 is to change these three defaults.
export GIT_DEFAULT_HASH=sha1 GIT_DEFAULT_REF_FORMAT=files
export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0=safe.bareRepository GIT_CONFIG_VALUE_0=all

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Neither apt nor rustup takes two callers at once.
lock=$PWD/ci/lib.sh

apt_install() {
    (
        flock 9
        as_root apt-get update -qq
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
    ) 9<"$lock"
}

# need_apt COMMAND PACKAGE...: installs the packages unless the command is there.
need_apt() {
    command -v "$1" >/dev/null || apt_install "${@:2}"
}

# need_crate NAME: installs a cargo subcommand unless it is there. It runs too briefly to repay
# optimising.
need_crate() {
    command -v "$1" >/dev/null ||
        cargo install --quiet --locked --debug --config profile.dev.debug=false "$1"
}

has_target() {
    [ -d "$(rustc --print target-libdir --target "$1")" ]
}

# cross TARGET SUBCOMMAND ARGUMENT...: cargo for another target. Where rustup cannot add the target,
# Debian's compiler builds the target's standard library from source.
cross() {
    local target=$1 subcommand=$2
    shift 2
    if [ -z "${GITPACK_BUILD_STD:-}" ] && { has_target "$target" || flock "$lock" timeout 120 rustup target add "$target"; }; then
        cargo "$subcommand" --target "$target" "$@"
        return
    fi
    [ -x /usr/bin/cargo ] && [ -d "$(/usr/bin/rustc --print sysroot)/lib/rustlib/src" ] ||
        apt_install rustc-web cargo-web rust-web-src rust-web-clippy
    local crates=core,alloc linker=()
    case $target in
    *-linux-*) crates=std,panic_unwind ;;
    *) linker=(--config "target.$target.linker='$(rustc --print target-libdir)/../bin/rust-lld'") ;;
    esac
    PATH=/usr/bin:$PATH RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 \
        /usr/bin/cargo "$subcommand" -Zbuild-std=$crates "${linker[@]}" --target "$target" "$@"
}
