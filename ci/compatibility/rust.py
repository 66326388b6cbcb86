"""A release's Rust programs. Each part gives their names, each with its failure if it has one."""

import functools
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

from release import ROOT, attempt

# What `cargo check` is given for each example crate, after the target.
CRATES = {
    "firmware": ["thumbv7em-none-eabi"],
    "microbit": ["thumbv6m-none-eabi"],
    "reqwless": ["thumbv7em-none-eabi", "--lib"],
    "wasm": ["wasm32-unknown-unknown", "--release"],
}


@functools.cache
def artifacts():
    """Builds the library and the command. With an example, cargo picks the features that the tests have."""
    build = "cargo build -q --locked --all-features --bins --example read_static --message-format=json-render-diagnostics"
    messages = map(json.loads, subprocess.check_output(build.split(), cwd=ROOT).splitlines())
    return [it for it in messages if it["reason"] == "compiler-artifact"]


def executable():
    return next(Path(it["executable"]) for it in artifacts() if it["target"]["kind"] == ["bin"])


def compiler_flags():
    """For a program that uses gitpack, the crates whose traits it takes, and a stand-in for a chip's SHA-1."""
    flags = ["--edition=2024", "--cap-lints=allow", "-L", f"dependency={executable().parent}/deps"]
    for it in artifacts():
        name = it["target"]["name"]
        if it["target"]["kind"] == ["lib"] and re.match("gitpack$|embedded_|sha1_smol$", name):
            flags += ["--extern", f"{name}={it['filenames'][0]}"]
    return flags


def doctests(release, samples, env):
    """Rustdoc makes one program of them, unless one of them does not compile."""
    modules = []
    for number, sample in enumerate(samples):
        # Only a program of its own finds a file by a path from its page.
        alone = ["standalone_crate"] * bool(re.search(r'include_\w+!\("', sample.code))
        page = sample.file.with_name(f"sample_{number}.txt")
        page.write_text(f"```{','.join(['rust', *sample.attributes, *alone])}\n{sample.code}```\n")
        modules.append(f'#[doc = include_str!("{page}")]\nmod sample_{number} {{}}\n')
    crate = release.work / "samples.rs"
    crate.write_text("".join(modules))
    rustdoc = ["rustdoc", "--test", crate, *compiler_flags()]
    output = subprocess.run(
        rustdoc, cwd=release.tree, env=env, stdout=subprocess.PIPE, text=True, check=False
    ).stdout
    for number, sample in enumerate(samples):
        verdict = re.search(rf"(?m)^test .* - sample_{number} .* \.\.\. (ok|FAILED)$", output)
        assert verdict, f"rustdoc did not run {sample.name}:\n{output}"
        cause = re.search(rf"(?ms)^---- [^\n]* - sample_{number} .*?(?=^---- |^failures:)", output)
        yield sample.name, verdict[1] == "FAILED" and (cause[0] if cause else output)


def library(release, listed):
    env = {**os.environ, "CARGO_MANIFEST_DIR": str(release.tree)}
    samples = list(release.samples("rust"))
    for is_listed in [False, True]:
        yield from doctests(release, [it for it in samples if (it.name in listed) == is_listed], env)

    program = release.work / "example"
    for file in sorted(release.tree.glob("examples/*.rs")):
        failure = attempt(["rustc", file, "-o", program, *compiler_flags()], env=env)
        needs_arguments = re.search(r"`cargo run .* -- ", file.read_text())
        if not failure and not needs_arguments:
            failure = attempt([program], cwd=release.tree)
        yield f"examples/{file.name}", failure


def crates(release, _listed):
    for manifest in sorted(release.tree.glob("examples/*/Cargo.toml")):
        crate, text = manifest.parent, manifest.read_text()
        # Under today's version, cargo would confuse its output with that of today's crate.
        text = text.replace('version = "0.0.0"', f'version = "0.0.0-r{release.commit}"')
        manifest.write_text(text.replace('path = "../.."', f'path = "{ROOT}"'))
        # With today's versions of the dependencies, those are built already.
        if (lock := ROOT / "examples" / crate.name / "Cargo.lock").exists():
            shutil.copy(lock, crate)
        target, *flags = CRATES[crate.name]
        # Each program by itself, so that one break hides no other: by its feature, or else by its name.
        features = re.findall(r"(?m)^(\w+) = \[\]$", text)
        programs = {f"/{it}": [f"--features={it}"] for it in features}
        if not (crate / "src/main.rs").exists():
            programs |= {f"/{it.stem}": [f"--bin={it.stem}"] for it in sorted(crate.glob("src/bin/*.rs"))}
        cross = [
            "bash",
            "-c",
            '. ci/lib.sh && cd "$1" && cross "${@:2}"',
            "cross",
            crate,
            target,
            "check",
            "-q",
        ]
        for name, choice in (programs or {"": []}).items():
            yield f"examples/{crate.name}{name}", attempt([*cross, *flags, *choice], cwd=ROOT)
