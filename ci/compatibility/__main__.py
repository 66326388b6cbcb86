"""Runs the programs of each release, and holds the outcomes against ci/breaks. See ci/compat."""

import subprocess
import sys
import tempfile
from pathlib import Path

import rust
import scripts
from release import ROOT, Release

PARTS = {"library": rust.library, "command": scripts.command, "crates": rust.crates, "npm": scripts.npm}


def listed_breaks():
    """The release, part and name of each program in ci/breaks, and what is wrong with that file."""
    changelog = ROOT / "CHANGELOG.md"
    lines = changelog.read_text().splitlines() if changelog.exists() else []
    headings = {line.lstrip("# ") for line in lines if line.startswith("#")}
    breaks, faults, heading = set(), [], None
    for line in (ROOT / "ci/breaks").read_text().splitlines():
        if line.startswith("### "):
            heading = line.removeprefix("### ")
            if heading not in headings:
                faults.append(f"CHANGELOG.md has no heading: {heading}")
        elif heading and line:
            breaks.add(tuple(line.split()))
    return breaks, faults


def main(parts):
    if not set(parts) <= set(PARTS):
        sys.exit(f"usage: ci/compat [{'|'.join(PARTS)}]...")
    breaks, faults = listed_breaks()
    commits = [line[:7] for line in (ROOT / "ci/releases").read_text().split()]
    for it in breaks:
        if len(it) != 3 or it[0] not in commits or it[1] not in PARTS:
            sys.exit(f"ci/breaks: this is not RELEASE PART NAME: {' '.join(it)}")
    for commit in commits:
        with tempfile.TemporaryDirectory() as work:
            release = Release(commit, Path(work))
            for part in parts:
                listed = {it[2] for it in breaks if it[:2] == (commit, part)}
                outcomes = dict(PARTS[part](release, listed))
                if not outcomes:
                    faults.append(f"nothing was found to run: {commit} {part}")
                for name in sorted(listed - outcomes.keys()):
                    faults.append(f"ci/breaks lists no such program: {commit} {part} {name}")
                for name, failure in outcomes.items():
                    if failure and name not in listed:
                        print(f"--- {commit} {part} {name}\n{failure}")
                        faults.append(f"broken, and not in ci/breaks: {commit} {part} {name}")
                    elif name in listed and not failure:
                        faults.append(f"in ci/breaks, but it works: {commit} {part} {name}")
                broken = sum(map(bool, outcomes.values()))
                print(f"{commit} {part}: {len(outcomes) - broken} work, {broken} break", flush=True)
    sys.exit("\n".join(faults) or None)


try:
    main(sys.argv[1:] or list(PARTS))
except subprocess.CalledProcessError as error:
    sys.exit(f"ci/compat: {error}")
