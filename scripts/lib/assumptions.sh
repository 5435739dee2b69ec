# shellcheck shell=bash
# What the code takes for granted of a HAOS image, judged by other tools. Each function takes the raw image,
# prints what it has found, and fails if that is not as assumed.

# Number, name, first sector, sectors and GUID. The data's length varies.
assumed_layout="1 hassos-boot 2048 65536 b3dd0952-733c-4c88-8cba-cab9b8b4377f
2 hassos-kernel0 67584 49152 26700fc6-b0bc-4ccf-9837-ea1a4cba3e65
3 hassos-system0 116736 524288 8d3d53e3-6d49-4c38-8349-aff6859e82fd
4 hassos-kernel1 641024 49152 fc02a4f0-5350-406f-93a2-56cbed636b5f
5 hassos-system1 690176 524288 a3ec664e-32ce-4665-95ea-7ae90ce9aa20
6 hassos-bootstate 1214464 16384 33236519-7f32-4dff-8002-3390b62c309d
7 hassos-overlay 1230848 196608 f1326040-5236-40eb-b683-aaa100a9afcf
8 hassos-data 1427456 any a52a4597-fa3a-4851-aefd-2fbe9f849079"

# offset_of IMAGE NAME
offset_of() {
    sfdisk --json "$1" | jq -e --arg name "$2" '.partitiontable.partitions[] | select(.name == $name) | .start * 512'
}

# probe IMAGE NAME TAG
probe() { blkid -p -O "$(offset_of "$1" "$2")" -s "$3" -o value "$1"; }

has_the_layout() {
    local name other
    other=$(sfdisk --json "$1" | jq -r '.partitiontable.partitions[] | "\(.node | capture("(?<n>[0-9]+)$").n) \(.name) \(.start) " +
        "\(if .name == "hassos-data" then "any" else .size end) \(.uuid | ascii_downcase)"' | diff - <(echo "$assumed_layout")) || {
        grep '^[<>]' <<<"$other" | tac | sed 's/^</found/; s/^>/assumed/'
        return 1
    }
    for name in hassos-boot hassos-overlay hassos-data; do
        [[ $(probe "$1" $name LABEL) == "$name" ]] || { echo "$name lacks its label" && return 1; }
    done
    echo "eight partitions, with the usual names, places, GUIDs and labels"
}

# has_the_script IMAGE PROGRAM
has_the_script() {
    local script words system doubts
    script=$(mtype -i "$1@@$(offset_of "$1" hassos-boot)" ::/EFI/BOOT/grub.cfg) || return
    for words in load_env save_env file_env gpt2\)/bzImage gpt4\)/bzImage; do
        [[ $script == *"$words"* ]] || { echo "grub.cfg lacks $words" && return 1; }
    done
    system=$(probe "$1" hassos-system0 TYPE)
    words=$(grep -om1 'rootfstype=[a-z0-9]*' <<<"$script" || echo "no rootfstype")
    [[ $words == no* || $words == *="$system" ]] || { echo "grub.cfg has $words for a root of $system" && return 1; }
    doubts=$({ "$2" verify --json "$1" || true; } |
        jq -r '.checks[] | select((.id | test("^(grub|root-|slot-)")) and .state != "sound") | "\(.id): \(.detail)"')
    echo "${doubts:-understood, with $words and a root of $system}"
    [[ ! $doubts ]]
}

has_the_kernel() {
    local at packing
    at=$(offset_of "$1" hassos-kernel0) || return
    packing=$(unsquashfs -s -o "$at" "$1" | sed -n 's/^Compression //p')
    [[ $packing =~ ^(lzo|gzip|xz)$ ]] || { echo "it is no squashfs that the BIOS GRUB reads: ${packing:-none}" && return 1; }
    [[ $(unsquashfs -o "$at" -cat "$1" bzImage | dd bs=1 skip=514 count=4 status=none) == HdrS ]] ||
        { echo "it has no Linux kernel named /bzImage" && return 1; }
    echo "squashfs ($packing) with /bzImage"
}
