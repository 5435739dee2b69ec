# shellcheck shell=bash
# The ready BIOS GRUB that comes with each package. It is Debian's, under the GPL, so its source is published too.

grub_version() { dpkg-query -W -f '${source:Version}' grub-pc-bin; }

# make_grub FOLDER PROGRAM SOURCE_NAME: leaves the file, and its licence beside it.
make_grub() {
    need_packages grub-common grub-pc-bin
    "$2" bios-grub "$1/haos-clover-bios-grub.bin"
    {
        cat <<NOTICE
haos-clover-bios-grub.bin is GNU GRUB, linked from Debian's package grub-pc-bin $(grub_version),
with a first sector and one module of haos-clover's. It is free software under the GNU General
Public License, version 3 or later, and comes with no warranty. haos-clover is a separate
program, which only copies this file onto disks.

Its whole source is the file $3 of the release that this came from.
Debian's copyright notices and the licence follow.

NOTICE
        cat /usr/share/doc/grub-common/copyright /usr/share/common-licenses/GPL-3
    } >"$1/haos-clover-bios-grub.txt"
}

# make_grub_source TAR: Debian's source package of that very version, and our parts.
make_grub_source() {
    local work apt
    work=$(mktemp -d)
    mkdir -p "$work"/{lists/partial,empty,grub-source}
    # With an apt state of its own, so that the machine needs no deb-src lines.
    # shellcheck disable=SC2016 # The fields are apt's to expand.
    apt-get indextargets --no-release-info 'Identifier: Packages' 'Component: main' --format \
        'deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $(REPO_URI) $(RELEASE) main' |
        sort -u >"$work/sources.list"
    apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o "Dir::Etc::SourceParts=$work/empty"
        -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work" -o APT::Sandbox::User=root)
    (cd "$work/grub-source" && "${apt[@]}" update && "${apt[@]}" source --download-only "grub2=$(grub_version)") ||
        die "Debian's source of GRUB $(grub_version) cannot be fetched" "Upgrade grub-pc-bin, and try again."
    cp --parents -t "$work/grub-source" LICENSE scripts/build-assets assets/bios-grub/src/* src/clover/bios_grub/*
    tar -cf "$1" -C "$work" --owner=0 --group=0 --sort=name grub-source
    rm -r "$work"
}
