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
    # As HAOS makes it, to be grown later.
    mkfs.ext4 -qF -L hassos-data -E lazy_itable_init=0,lazy_journal_init=0 -d binaries used.ext4 1280M
    rm -r binaries
    mkdir few
    head -c 24M /dev/urandom >few/file
    mkfs.ext4 -qF -L hassos-data -E lazy_itable_init=0,lazy_journal_init=0 -d few bare.ext4 1280M
    rm -r few
}

# reshape IMAGE BYTES DATA_MIB: the fixture at another size, with another data partition.
reshape() {
    cp --sparse=always ../fixture/haos-17.img "$1"
    truncate -s $((data_start * 512)) "$1"
    truncate -s "$2" "$1"
    sfdisk --dump ../fixture/haos-17.img | sed -e '/^last-lba/d' -e "/hassos-data/s/size= *[0-9]*/size=$(($3 * 2048))/" |
        sfdisk --quiet --wipe never --wipe-partitions never "$1" 2>/dev/null
}

# An image like HAOS 18's, which ends just after a nearly full data partition.
make_fresh() {
    reshape fresh.img 1962954752 $data_mib
    dd if=data.ext4 of=fresh.img bs=1M seek=$((data_start / 2048)) conv=notrunc,sparse status=none
    xz -3 -T0 -kf fresh.img
    bmaptool -q create -o fresh.bmap fresh.img
}

# make_used NAME GIB EXT4: a disk whose data has grown to fill it. If NAME ends in -lazy, its new inode tables stay as
# resize2fs leaves them. Otherwise they are marked as zeroed, as Linux does in time.
make_used() {
    local mib=$(($2 * 1024 - data_start / 2048 - 1)) lazy=
    [[ $1 != *-lazy ]] || lazy=LAZY_
    reshape "used-$1.img" "$2G" $mib
    cp --sparse=always "$3" grown.ext4
    truncate -s ${mib}M grown.ext4
    env "RESIZE2FS_FORCE_${lazy}ITABLE_INIT=1" resize2fs grown.ext4 >/dev/null 2>&1
    python3 - "used-$1.img" $((data_start * 512)) <<'PYTHON'
import os, sys
source, target, at = os.open("grown.ext4", os.O_RDONLY), os.open(sys.argv[1], os.O_WRONLY), 0
while True:
    try:
        at = os.lseek(source, at, os.SEEK_DATA)
    except OSError:
        break
    at += os.copy_file_range(source, target, os.lseek(source, at, os.SEEK_HOLE) - at, at, at + int(sys.argv[2]))
PYTHON
    rm grown.ext4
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

# soil IMAGE DISK: puts old data wherever a copy of IMAGE goes, which to the copy is a full disk: in the first
# 2 GiB, and in each inode table. A disk of the image's own size has them in the same places.
soil() {
    dumpe2fs "$1?offset=$((data_start * 512))" 2>/dev/null | sed -n 's/.*Inode table at \([0-9]*\)-\([0-9]*\).*/\1 \2/p' |
        python3 -c '
import os, sys
disk, start, old = os.open(sys.argv[1], os.O_WRONLY), int(sys.argv[2]), b"\xEE" * (1 << 20)
for mib in range(2048):
    os.pwrite(disk, old, mib << 20)
for line in sys.stdin:
    first, last = map(int, line.split())
    os.pwrite(disk, old[:4096] * (last + 1 - first), start + first * 4096)
' "$2" $((data_start * 512))
}

make_images() {
    [[ ! -e ready ]] || return 0
    make_data
    make_fresh
    for gib in 16 160; do
        make_used $gib $gib used.ext4
        make_used $gib-lazy $gib used.ext4
    done
    make_used bare 160 bare.ext4
    head -c 120M data.ext4 | xz -3 -T0 >piece.xz
    make_scaled 10
    make_scaled 100
    touch ready
}
