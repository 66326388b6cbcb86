"""The files of a release, and the samples in its docs."""

import re
import subprocess
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]

# The first release has no folder `formats`.
FORMAT_MODULE = re.compile(r"src/(formats|bundle|chunk|delta|graph|idx|midx|mtimes|object|pack|rev)/")
FENCED = re.compile(r"^ *```([^\n]*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def attempt(args, **options):
    """Runs a program. Gives nothing if it succeeds, and else what it has printed."""
    done = subprocess.run(
        args,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
        **options,
    )
    return done.returncode and f"{done.stdout.decode(errors='replace')}status {done.returncode}"


class Sample(NamedTuple):
    file: Path
    # FILE:LINE, of the opening fence.
    name: str
    # What follows the language on that line, such as `no_run`.
    attributes: list
    code: str


class Release:
    def __init__(self, commit, work):
        self.commit, self.work, self.tree = commit, work, work / "release"
        self.tree.mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        # With new times, so that cargo takes nothing for built.
        subprocess.run(["tar", "xm"], input=archive, cwd=self.tree, check=True)

    def samples(self, language):
        """Those of the READMEs and docs/, and of the rustdoc of the format modules."""
        for pattern in ["README.md", "docs/*.md", "examples/*/README.md", "src/**/*.rs"]:
            for file in sorted(self.tree.glob(pattern)):
                path, text = file.relative_to(self.tree).as_posix(), file.read_text()
                is_rustdoc = file.suffix == ".rs"
                if is_rustdoc and not FORMAT_MODULE.match(path):
                    continue
                if is_rustdoc:
                    text = re.sub(r"(?m)^ *//[/!] ?(.*)|^.*", r"\1", text)
                for block in FENCED.finditer(text):
                    words = block[1].split(",")
                    if is_rustdoc and words[0] in ["", "no_run", "should_panic", "compile_fail"]:
                        words.insert(0, "rust")
                    if words[0] == language:
                        line = text.count("\n", 0, block.start()) + 1
                        yield Sample(file, f"{path}:{line}", words[1:], block[2])
