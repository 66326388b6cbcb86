#!/bin/sh
# Makes the sample that the examples and the docs read: three commits and a tag, packed by git.
set -eu
out=$(cd "$(dirname "$0")" && pwd)
repo=$(mktemp -d)
trap 'rm -rf "$repo"' EXIT
cd "$repo"
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
export GIT_AUTHOR_NAME=gitpack GIT_AUTHOR_EMAIL=gitpack@example.com GIT_AUTHOR_DATE='1790000000 +0000'
export GIT_COMMITTER_NAME=gitpack GIT_COMMITTER_EMAIL=gitpack@example.com GIT_COMMITTER_DATE='1790000000 +0000'
git init -q -b main --object-format=sha1
mkdir config
for version in 1 2 3; do
    cat >README.md <<EOF
# Weather station

This file was read out of a Git pack, through a delta, with no heap.

The station takes a reading every $((version * 10)) seconds.
EOF
    if [ "$version" = 1 ]; then echo 'It keeps them in flash until the gateway has confirmed them.' >>README.md; fi
    printf 'version = %s\ninterval = %s\n' "$version" $((version * 10)) >config/station.toml
    seq 1 $((version * 40)) | awk '{ print $1 "," $1 * 37 % 101 }' >config/calibration.csv
    git add .
    git commit -q -m "Release $version"
done
git tag -a -m 'Release 3' v3
git rev-parse HEAD >"$out/sample.head"
git pack-objects -q --all --delta-base-offset --stdout </dev/null >"$out/sample.pack"
rm -f "$out/sample.idx"
git index-pack --no-rev-index -o "$out/sample.idx" "$out/sample.pack" >/dev/null
chmod 644 "$out/sample.idx"
git bundle create -q "$out/sample.bundle" --all
git commit-graph write --reachable
install -m 644 .git/objects/info/commit-graph "$out/sample.graph"
git clone -q --bare --ref-format=reftable . reftable.git
git -C reftable.git pack-refs
install -m 644 reftable.git/reftable/*.ref "$out/sample.ref"
