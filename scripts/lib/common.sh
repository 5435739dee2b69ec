# shellcheck shell=bash
# Sourced by the scripts, from the repository's root.

# Nothing that the scripts run may download anything but packages.
export HAOS_CLOVER_OFFLINE=1 MTOOLS_SKIP_CHECK=1
PATH=$PATH:/usr/sbin:/sbin

die() {
    echo "error: $1" >&2
    echo "help: $2" >&2
    exit 1
}

# Installs those of the named Debian packages that are missing.
need_packages() {
    local package missing=() as_root=()
    command -v apt-get >/dev/null || die "this script needs Debian" "Plain cargo test runs anywhere."
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *" installed" ]] || missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}"
    # Installing one may have removed another, as QEMU does to a newer qemu-img.
    [[ ${second_round:-} ]] || second_round=1 need_packages "$@"
}

# Builds the bootable images in target/fixture.
need_fixture() {
    # shellcheck disable=SC2046 # One word for each package.
    need_packages $(cat tests/fixture/packages)
    tests/fixture/build target/fixture
}

# Exports HAOS_CLOVER_RELEASE, as an absolute path. Fails if there is no release.
find_clover() {
    local cache=${HAOS_CLOVER_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/haos-clover} name
    name=$(sed -n 's|.*"url": ".*/\(.*\)".*|\1|p' assets/clover-pin.json)
    HAOS_CLOVER_RELEASE=$(realpath -qe "${HAOS_CLOVER_RELEASE:-$cache/$name}") || return 1
    export HAOS_CLOVER_RELEASE
}

need_clover() {
    find_clover || die "the pinned Clover release is not in the cache" \
        "Run any conversion once, or set HAOS_CLOVER_RELEASE."
}

# Puts nmcli on the PATH. Installing its package would start NetworkManager on this machine.
need_nmcli() {
    command -v nmcli >/dev/null && return 0
    need_packages libnm0 libreadline8
    if [[ ! -x target/nmcli/usr/bin/nmcli ]]; then
        mkdir -p target/nmcli
        (cd target/nmcli && apt-get download -qq network-manager && dpkg-deb --extract ./*.deb .)
    fi
    PATH=$PATH:$PWD/target/nmcli/usr/bin
}
