# What the firmware checks share. Source it from the repository's root.
#
# Sourcing builds every program of examples/firmware and makes $work, an empty directory that is
# removed on exit. A script that sets its own EXIT trap must remove it there.

. ci/lib.sh

need_apt qemu-system-arm qemu-system-arm
need_apt arm-none-eabi-size binutils-arm-none-eabi
need_apt ssh-keygen openssh-client
# The key that the updaters trust. It is kept, so that they are built once.
firmware_key=$PWD/target/firmware/key
mkdir -p target/firmware
[ -f "$firmware_key" ] || ssh-keygen -q -t ed25519 -N '' -f "$firmware_key"
FIRMWARE_KEY=$firmware_key.pub cross thumbv7em-none-eabi build --release --locked --bins \
    --manifest-path examples/firmware/Cargo.toml --target-dir target/firmware
programs=$PWD/target/firmware/thumbv7em-none-eabi/release

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
export GIT_AUTHOR_NAME=ci GIT_AUTHOR_EMAIL=ci@example.com
export GIT_COMMITTER_NAME=ci GIT_COMMITTER_EMAIL=ci@example.com

fail() {
    echo "$0: $*" >&2
    exit 1
}

# new_flash KIB: gives the board an erased flash chip, $work/flash.bin.
new_flash() {
    head -c $(($1 * 1024)) /dev/zero | LC_ALL=C tr '\0' '\377' >"$work/flash.bin"
}

# write_flash OFFSET: programs standard input into the chip.
write_flash() {
    dd of="$work/flash.bin" bs=4096 seek=$(($1)) oflag=seek_bytes conv=notrunc status=none
}

# read_flash OFFSET SIZE: prints bytes of the chip.
read_flash() {
    dd if="$work/flash.bin" bs=4096 skip=$(($1)) count=$(($2)) iflag=skip_bytes,count_bytes status=none
}

# make_images OLD NEW: writes 300 KiB of machine code and a later version of it, in which bytes
# are added, dropped and changed.
make_images() {
    local code
    code=$(command -v git)
    head -c 307200 "$code" >"$1"
    [ "$(wc -c <"$1")" -eq 307200 ] || fail "$code is too small to stand for an image"
    {
        head -c 100000 "$1"
        seq 1 3000
        dd if="$1" bs=1000 skip=102 count=100 status=none
        dd if="$1" bs=1000 skip=202 count=40 status=none | LC_ALL=C tr '\110' '\111'
        tail -c +242001 "$1"
    } >"$2"
}

# run PROGRAM [QEMU-ARGUMENT...]: runs it in $work and returns its status. What it prints goes to
# $work/console; its UART goes where a `-serial` argument says.
run() {
    local program=$1
    shift
    (cd "$work" && timeout 300 qemu-system-arm -M mps2-an386 -display none -monitor none -icount shift=0 \
        -semihosting-config enable=on,target=native -kernel "$programs/$program" "$@" 2>console)
}

# must_run PROGRAM [QEMU-ARGUMENT...]: the same, but a failure ends the script.
must_run() {
    run "$@" || fail "$1 failed: $(cat "$work/console")"
}

# instructions: how many the last run took, besides waiting for its UART.
instructions() {
    echo $((40 * $(sed -n 's/^ticks: //p' "$work/console")))
}

# budget PROGRAM FLASH-KIB RAM-KIB WHAT: prints the program's flash and the peak RAM,
# instructions and erases of the last run, and fails if flash or RAM is over.
budget() {
    local flash ram
    flash=$(arm-none-eabi-size "$programs/$1" | awk 'NR == 2 { print $1 + $2 }')
    ram=$(sed -n 's/^peak RAM: //p' "$work/console")
    printf '%-15s flash %6s of %6d   RAM %6s of %6d   %s\n' \
        "$1" "$flash" $(($2 * 1024)) "$ram" $(($3 * 1024)) \
        "$4; $(($(instructions) / 1000000)) M instructions, $(sed -n 's/^erases: //p' "$work/console") erases"
    [ "$flash" -le $(($2 * 1024)) ] || fail "$1 is over its flash budget"
    [ "$ram" -le $(($3 * 1024)) ] || fail "$1 is over its RAM budget"
}
