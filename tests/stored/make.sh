#!/usr/bin/env bash
# Builds a commit and has it install the two versions of history.fast-import, under both
# hashes: tests/stored/make.sh COMMIT
#
#     COMMIT/HASH/slots           a device's two slots, one after the other
#     COMMIT/HASH/dir             what `gitpack fetch` leaves, with its .gitpack
#
# A commit that has `gitpack update` also writes:
#
#     COMMIT/HASH/subdir          what `gitpack fetch` leaves for main:etc
#     COMMIT/HASH/device-N        what `gitpack update` leaves, running version N
#     COMMIT/HASH/updates.bundle  the prepared updates to version 2
#     COMMIT/HASH/patch           from version 2 of the image to the file `patched`
#     COMMIT/HASH/killed          what `gitpack fetch` leaves, with its undo log, if it is killed on
#                                 its way from version 1 to 2, after it has replaced the image
#     COMMIT/HASH/larger.bundle   a version 3, and the prepared update to it from version 2
#     COMMIT/HASH/cut             what `gitpack update` leaves, with `progress`, if that update is cut
. "$(dirname "$0")/../../ci/lib.sh"

commit=$(git rev-parse --verify "${1:?usage: tests/stored/make.sh COMMIT}^{commit}")
need_apt python3 python3
need_apt strace strace
stored=$PWD/tests/stored
relay=$PWD/ci/counting-relay.py
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target/released}
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT

mkdir -p "$work/release/examples/write_slots"
git archive "$commit" | tar xm -C "$work/release"
cp "$work/release/tests/stored/write_slots.rs" "$work/release/examples/write_slots/main.rs"
cp "$work/release/tests/support/mock_flash.rs" "$work/release/examples/write_slots"
cargo build --locked --manifest-path "$work/release/Cargo.toml" --all-features \
    --config profile.dev.package.gitpack.opt-level=0 --bin gitpack --example write_slots

cd "$work"
gitpack=$CARGO_TARGET_DIR/debug/gitpack
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
port=$((20000 + RANDOM % 10000))
"$(git --exec-path)/git-daemon" --verbose --export-all --base-path=. --listen=127.0.0.1 --port=$port 2>log &
until grep -qs Ready log; do
    kill -0 $! 2>/dev/null || { cat log >&2 && exit 1; }
    sleep 0.1
done

# Kills a fetch at its first rename, then at its second, and so on, until the image is the new one.
killed_fetch() {
    local fetch=("$gitpack" fetch git://127.0.0.1:$port/$hash main "$out/killed") renames=0 tip
    tip=$(git -C $hash rev-parse main)
    until cmp -s "$out"/{killed,dir}/firmware.bin; do
        [ $renames -lt 20 ]
        rm -rf "$out/killed"
        git -C $hash update-ref refs/heads/main "$tip~"
        "${fetch[@]}"
        git -C $hash update-ref refs/heads/main "$tip"
        strace -f -o /dev/null -e "inject=/^rename:signal=KILL:when=$((++renames))" "${fetch[@]}" || true
    done
    [ -s "$out/killed/.gitpack/undo/log" ]
}

# Version 3 adds noise to the image, so that its update has several pieces.
cut_update() {
    local at=$((port + 1 + ${#hash})) update
    git clone -q $hash larger-$hash
    head -c 20000 /dev/urandom >>larger-$hash/firmware.bin
    git -C larger-$hash -c user.name=Test -c user.email=test@example.com commit -qam "Version 3"
    git -C larger-$hash push -q
    update=$("$gitpack" prepare $hash main:firmware.bin --from main~ -o larger.bundle | awk '$NF != "nothing" { print $1 }')
    git -C $hash fetch -q ../larger.bundle "$update:$update"
    git -C $hash bundle create -q "$out/larger.bundle" main~..main "$update"

    python3 "$relay" $at $port received-$hash 16000 &
    until (: <>/dev/tcp/127.0.0.1/$at) 2>/dev/null; do
        kill -0 $!
        sleep 0.1
    done
    cp -R "$out/device-2" "$out/cut"
    "$gitpack" update git://127.0.0.1:$at/$hash refs/heads/main:firmware.bin "$out/cut" --insecure || true
    [ -s "$out/cut/progress" ]
}

for hash in sha1 sha256; do
    out=$stored/${commit:0:7}/$hash
    rm -rf "$out"
    mkdir -p "$out"
    git init -q --bare -b main --object-format=$hash $hash
    git -C $hash fast-import --quiet <"$stored/history.fast-import"
    for version in $(git -C $hash rev-list --reverse main); do
        git -C $hash update-ref refs/heads/main "$version"
        git -C $hash bundle create -q "$work/$version" main
        "$gitpack" fetch git://127.0.0.1:$port/$hash main "$out/dir"
    done
    "$CARGO_TARGET_DIR/debug/examples/write_slots" $hash $(git -C $hash rev-list --reverse main) >"$out/slots"

    "$gitpack" update --help &>/dev/null || continue
    "$gitpack" fetch git://127.0.0.1:$port/$hash main:etc "$out/subdir"
    number=0
    for version in $(git -C $hash rev-list --reverse main); do
        git -C $hash update-ref refs/heads/main "$version"
        "$gitpack" update git://127.0.0.1:$port/$hash refs/heads/main:firmware.bin device-$hash --insecure
        mv device-$hash/next device-$hash/running
        cp -R device-$hash "$out/device-$((++number))"
    done
    "$gitpack" prepare $hash main:firmware.bin -o "$out/updates.bundle"
    # Moved, slightly changed and new bytes, so that the patch has every kind of instruction.
    image=$out/dir/firmware.bin
    { tail -c 3000 "$image" | tr A B && echo "New bytes." && head -c 2000 "$image"; } >"$out/patched"
    "$gitpack" diff --patch --object-format $hash "$image" "$out/patched" -o "$out/patch"
    killed_fetch
    cut_update
done
