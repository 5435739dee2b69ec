# shellcheck shell=bash
# Cross-builds for Windows with Debian's own Rust, whose standard library comes with its source.

# make_windows_zip ZIP LINUX_PROGRAM FILE...
make_windows_zip() {
    local triple=x86_64-pc-windows-gnu folder
    need_packages cargo-web gcc-mingw-w64-x86-64-win32 rust-web-src rustc-web zip
    RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 RUSTFLAGS="-C target-cpu=x86-64 --remap-path-prefix=$HOME=~" \
        CFLAGS="-ffile-prefix-map=$HOME=~" /usr/bin/cargo build --locked --release \
        -Zbuild-std=std,panic_unwind --target $triple --target-dir target/windows
    folder=$(mktemp -d)
    cp target/windows/$triple/release/haos-clover.exe "$folder"
    # `installer` looks for this name beside itself.
    cp "$2" "$folder/haos-clover-linux-x86_64"
    cp "${@:3}" "$folder"
    sed 's/$/\r/' LICENSE >"$folder/LICENSE.txt"
    # The other pages keep the names by which its links know them.
    cp docs/*.md "$folder"
    sed 's/$/\r/' docs/getting-started.md >"$folder/Getting started.txt"
    zip -q9Xj "$1" "$folder"/*
    rm -r "$folder"
}
