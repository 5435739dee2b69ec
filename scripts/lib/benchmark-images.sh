# shellcheck shell=bash
# Makes the benchmark's images in the current folder, from the fixture and this machine's binaries.

data_start=1427456
data_mib=1175

# A data partition that holds 1.1 GiB of programs and libraries.
make_data() {
    local size path total=0 count=0
    mkdir -p binaries
    while read -r size path; do
        ((total + size <= 1126 << 20)) || continue
        if ! cmp -s -n 4 "$path" <(printf '\177ELF'); then continue; fi
        cp "$path" "binaries/$((count += 1))"
        total=$((total + size))
    done < <(find /usr "$(rustc --print sysroot)" -xdev -type f -size +64k -links 1 -printf '%s %p\n' | sort -k2)
    ((total > 1100 << 20)) || die "this machine has only $((total >> 20)) MiB of binaries" "Install more packages."
    mkfs.ext4 -qF -L hassos-data -m 0 -N 8192 -O ^has_journal -d binaries data.ext4 "${data_mib}M"
    rm -r binaries
}

# reshape IMAGE BYTES DATA_MIB: the fixture at another size, with another data partition.
reshape() {
    cp --sparse=always ../fixture/haos-17.img "$1"
    truncate -s "$2" "$1"
    sfdisk --dump ../fixture/haos-17.img | sed -e '/^last-lba/d' -e "/hassos-data/s/size= *[0-9]*/size=$(($3 * 2048))/" |
        sfdisk --quiet --wipe never --wipe-partitions never "$1" 2>/dev/null
}

# make_shape NAME BYTES DATA_MIB
make_shape() {
    reshape "$1.img" "$2" "$3"
    dd if=data.ext4 of="$1.img" bs=1M seek=$((data_start / 2048)) conv=notrunc,sparse status=none
    xz -3 -T0 -kf "$1.img"
    bmaptool -q create -o "$1.bmap" "$1.img"
}

# make_scaled COUNT: an image whose data partition is one 120 MiB piece, COUNT times over.
make_scaled() {
    reshape scaled.img $(((data_start / 2048 + 120 * $1 + 1) << 20)) $((120 * $1))
    {
        head -c $((data_start * 512)) scaled.img | xz -3 -T0
        for _ in $(seq "$1"); do cat piece.xz; done
        tail -c 1M scaled.img | xz -3
    } >"scaled-$1.img.xz"
    rm scaled.img
}

make_images() {
    [[ ! -e ready ]] || return 0
    make_data
    make_shape 17 6G 1280
    make_shape 18 1962954752 "$data_mib"
    head -c 120M data.ext4 | xz -3 -T0 >piece.xz
    make_scaled 10
    make_scaled 100
    touch ready
}
