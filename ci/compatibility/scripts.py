"""A release's samples for the shell and for Node.js, among the files and servers that they name."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import time

import rust
from release import ROOT, attempt

# Two signed releases, in the directory in which the samples run.
SETUP = r"""
mkdir -p ~/.ssh ~/.local/share/bash-completion/completions ~/.config/fish/completions ~/.zfunc
ssh-keygen -q -t ed25519 -N '' -f ~/.ssh/release
git config --global user.name Test
git config --global user.email test@example.com
git init -q -b main
git config gpg.format ssh
git config user.signingKey ~/.ssh/release
echo '# Releases' >README.md
for version in 1 2; do
    seq $version 5000 | tee firmware.bin >v$version.bin
    git add README.md firmware.bin
    git commit -q -S -m "Release $version"
    git tag v$version
done
cp ~/.ssh/release.pub .
git bundle create -q history.bundle main
cp history.bundle project.bundle
git pack-objects -q --all --stdout </dev/null >history.pack
"""

# The other lines install programs, start servers or push, which is not ours to do.
OUR_LINE = re.compile(r"(?m)^(?:gitpack |.*\$\(gitpack |.*\| git pack-objects ).*")


@contextlib.contextmanager
def setting(home):
    """Gives a directory, an environment and the URL of that directory's repository."""
    directory = home / "releases"
    directory.mkdir(parents=True)
    env = {"PATH": os.environ["PATH"], "HOME": str(home), "GIT_CONFIG_NOSYSTEM": "1"}
    subprocess.run(["bash", "-ec", SETUP], cwd=directory, env=env, check=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    backend = [sys.executable, ROOT / "ci/http-backend.py", str(address[1]), home]
    with subprocess.Popen(backend, env=env, stderr=subprocess.DEVNULL) as server:
        try:
            while not answers(address):
                assert server.poll() is None, "ci/http-backend.py did not start"
                time.sleep(0.1)
            yield directory, env, f"http://127.0.0.1:{address[1]}/releases"
        finally:
            server.terminate()


def answers(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0


def at_our_server(code, url):
    return re.sub(r"""\b(?:git|https?)://[^\s"']+""", url, code)


def command(release, _listed):
    with setting(release.work / "command") as (directory, env, url):
        env.update(PATH=f"{rust.executable().parent}:{env['PATH']}", url=url)
        for sample in release.samples("sh"):
            script = at_our_server("\n".join(OUR_LINE.findall(sample.code)), url)
            if "gitpack " in script:
                yield sample.name, attempt(["bash", "-ec", script], cwd=directory, env=env)


def npm(release, _listed):
    subprocess.run([ROOT / "examples/wasm/build"], check=True)
    with setting(release.work / "npm") as (directory, env, url):
        shutil.copytree(release.tree / "examples/data", directory / "examples/data")
        for link in [directory / "examples/wasm", directory / "node_modules/gitpack"]:
            link.parent.mkdir(exist_ok=True)
            link.symlink_to(ROOT / "examples/wasm")
        for sample in release.samples("js"):
            (directory / "sample.mjs").write_text(at_our_server(sample.code, url))
            yield sample.name, attempt(["node", "sample.mjs"], cwd=directory, env=env)
