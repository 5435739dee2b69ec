# shellcheck shell=bash
# Starts disks on emulated PCs. No key is pressed: the installer's menu is answered over the serial line.

# start_pc DISK OPTIONS SECONDS: OPTIONS attach the drive named `disk`. Sets $qemu, and $log for the serial line.
start_pc() {
    log=$(mktemp -p "$(dirname "$1")")
    mkfifo "$log.in"
    # shellcheck disable=SC2086 # The options are several words.
    timeout "$3" qemu-system-x86_64 -accel tcg -machine q35 -m 2G -nodefaults -nic none -vga std -display none \
        -no-reboot -serial stdio -drive "id=disk,if=none,format=raw,cache=unsafe,file=$1" \
        $2 <>"$log.in" >"$log" 2>"$log.errors" &
    qemu=$!
}

# says_on_serial WORDS [TIMES]: waits for them, and fails if the PC stops or its time runs out first.
says_on_serial() {
    until (($(grep -aoF "$1" "$log" | wc -l) >= ${2:-1})); do
        kill -0 "$qemu" 2>/dev/null || (($(grep -aoF "$1" "$log" | wc -l) >= ${2:-1})) || return 1
        sleep 0.2
    done
}

stop_pc() {
    kill "$qemu" 2>/dev/null || true
    wait "$qemu" || (($? != 1)) || die "QEMU refused a machine: $(<"$log.errors")" "Correct $0."
}

# boots_once DISK OPTIONS WORDS
boots_once() {
    local status=0
    start_pc "$1" "$2" 400
    { says_on_serial "$3" && says_on_serial "fixture: done"; } || status=1
    stop_pc
    return $status
}

# On the one blank disk, from the menu that is showing.
installs() {
    echo 1 >"$log.in" && says_on_serial "Type a number" 2 && echo 1 >"$log.in" && says_on_serial "Type y for yes" &&
        echo y >"$log.in" && says_on_serial "Press Enter to" && grep -aq "Press Enter to restart" "$log"
}

# installs_and_updates TARGET OPTIONS: the options are those of the PC afterwards.
installs_and_updates() {
    local status=0
    installs || status=1
    stop_pc
    ((status == 0)) && boots_once "$1" "$2 -smbios type=1,sku=fixture-update" "fixture: updated" &&
        boots_once "$1" "$2" "slot=B version=2"
}

# stick_starts STICK OPTIONS SECONDS: prints which start reaches the menu, where the first has SECONDS.
# After a second, the stick must also install a disk that boots and updates there.
stick_starts() {
    local target=$1.target result=no
    truncate -s 1200M "$target"
    start_pc "$1" "$2" "$3"
    if says_on_serial "Type a number"; then result=boots; fi
    stop_pc
    if [[ $result == no ]]; then
        start_pc "$1" "$2 -drive id=target,if=none,format=raw,cache=unsafe,file=$target -device ahci,id=card
            -device ide-hd,bus=card.0,drive=target" 900
        if says_on_serial "Type a number" && installs_and_updates "$target" "$2"; then result="second start"; fi
    fi
    rm "$target"
    echo "$result"
}
