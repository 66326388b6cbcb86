//! Generated inputs that are large in one way each, and the commands that feel it.

use std::fs;

use anyhow::Result;
use gitpack_bench::git;

use crate::contest::{Arena, Row};
use crate::history::{self, BARE};

const INIT: &str = "git init -q --bare -b main";

/// A commit on `main` for `git fast-import`, which writes these files.
fn commit(number: usize, files: impl IntoIterator<Item = (String, String)>) -> String {
    let time = 1_600_000_000 + number;
    let mut script =
        format!("commit refs/heads/main\ncommitter B <b@example.com> {time} +0000\ndata 0\n");
    for (path, content) in files {
        script += &format!("M 644 inline {path}\ndata {}\n{content}\n", content.len());
    }
    script
}

fn small_change(number: usize) -> String {
    commit(number, [(format!("d{}/f", number % 5), number.to_string())])
}

fn import(arena: &Arena, script: String) -> Result<()> {
    arena.shell(INIT)?;
    let args =
        ["-c", "fastimport.unpackLimit=0", "-c", "core.fsync=none", "fast-import", "--quiet"];
    git(arena.dir(), &args, script.as_bytes()).map(drop)
}

pub fn long_history(arena: &Arena) -> Result<()> {
    import(arena, (0..100_000).map(small_change).collect())?;
    arena.shell(
        "git commit-graph write --reachable --split --changed-paths
        cp -r objects/info/commit-graphs chain
        git update-ref HEAD \"$(git commit-tree -p HEAD -m New HEAD^{tree})\"",
    )?;
    let again = "rm objects/info/commit-graphs/*; ln chain/* objects/info/commit-graphs";
    let (ours, gits) =
        ("graph . --reachable --split", "git commit-graph write --reachable --split");
    let row = Row::new("graph --split, one new commit", ours, gits);
    arena.run(row.before(again).result("cat objects/info/commit-graphs/*"))?;
    history::logs(arena, "d1/f", ", from a graph")?;
    let root = arena.line("git rev-list --max-parents=0 HEAD")?;
    let (ours, gits) = (format!("log . {root}"), format!("git rev-list {root}"));
    arena.run(Row::new("log of one commit", &ours, &*gits))
}

pub fn many_packs(arena: &Arena) -> Result<()> {
    let with_packs =
        |number| small_change(number) + if number % 5 == 4 { "checkpoint\n" } else { "" };
    import(arena, (0..10_000).map(with_packs).collect())?;
    history::list(arena)?;
    arena.run(Row::new("cat", "cat . HEAD:d1/f", "git cat-file blob HEAD:d1/f"))?;
    history::logs(arena, "d1/f", "")?;
    arena.shell("echo HEAD >all")?;
    let gits = "git pack-objects -q --revs --delta-base-offset --stdout <all";
    arena.run(
        Row::new("pack --reuse", "pack . HEAD --reuse -o out", gits).result("head -c 12 out"),
    )?;
    history::graph(arena)?;
    history::plain_midx(arena)?;
    arena.shell(BARE).map(drop)
}

pub fn many_files(arena: &Arena) -> Result<()> {
    let file = |number: usize| {
        let lines: String =
            (0..10).map(|line| format!("line {line} of {}\n", number % 400)).collect();
        (format!("d{}/f{number}", number / 200), format!("{lines}{number}\n"))
    };
    import(arena, commit(0, (0..8000).map(file)))?;
    arena.shell("git repack -adfq")?;
    arena.run(Row::new("ls -r", "ls -r . HEAD", "git ls-tree -r HEAD"))?;
    let server = arena.serve()?;
    let url = &server.url;
    let (ours, gits) =
        (format!("fetch {url} main copy"), format!("git clone -q --depth 1 {url} copy"));
    let row = Row::new("fetch, the first", &ours, &*gits);
    arena.run(row.before("rm -rf copy").result("cat copy/d*/*"))?;

    // Git reads a file again for as long as it is as new as the index.
    arena.shell(&format!("$GITPACK fetch {url} main ours; git clone -q --depth 1 {url} gits; sleep 1; git -C gits status"))?;
    let gits =
        "git -C gits fetch -q --depth 1 origin main && git -C gits reset -q --hard FETCH_HEAD";
    let ours = format!("fetch {url} main ours");
    arena.run(Row::new("fetch, nothing new", &ours, gits).result("diff -r -x '.git*' ours gits"))
}

/// Commits the file `image`, and tags the commit.
fn release(arena: &Arena, image: &str, tag: &str) -> Result<()> {
    let script = format!(
        "tree=$(printf '100644 blob %s\\timage\\n' $(git hash-object -w {image}) | git mktree)
        git update-ref HEAD $(git commit-tree $(git rev-parse -q --verify HEAD | sed 's/^/-p /') -m Release $tree)
        git tag {tag}"
    );
    arena.shell(&script).map(drop)
}

/// Text that is four deltas deep.
pub fn large_file(arena: &Arena) -> Result<()> {
    arena.shell(&format!("{INIT}; git config core.compression 1"))?;
    let mut rng = fastrand::Rng::with_seed(1);
    let line = |rng: &mut fastrand::Rng| {
        format!("{:08x} {} some words of text\n", rng.u32(..), rng.u16(..))
    };
    let mut lines: Vec<_> = (0..1_200_000).map(|_| line(&mut rng)).collect();
    for version in 0..5 {
        for _ in 0..100 {
            let at = rng.usize(..lines.len() - 2);
            lines.splice(at..at + 2, [line(&mut rng)]);
        }
        fs::write(arena.dir().join("text"), lines.concat())?;
        release(arena, "text", &format!("v{version}"))?;
    }
    arena.shell("git -c repack.writeBitmaps=false repack -adq --window 2")?;
    for flags in ["", " --memory 16M", " --memory 1M"] {
        let ours = format!("cat . v4:image{flags}");
        arena.run(
            Row::new(&format!("cat{flags}"), &ours, "git cat-file blob v4:image")
                .result("cksum <out"),
        )?;
    }
    Ok(())
}

/// Two links of one program, as `old` and `new`.
fn link(arena: &Arena, size: usize) -> Result<()> {
    let relink = concat!(env!("CARGO_MANIFEST_DIR"), "/../relink.py");
    arena.shell(&format!("python3 '{relink}' {size} 50 old new")).map(drop)
}

/// The updates from `old` to `new`. Each must give `new` again.
fn diffs(arena: &Arena) -> Result<()> {
    let applies = "if [ -e update.pack ]; then $GITPACK apply old update.pack -o made
        elif [ -e update.patch ]; then $GITPACK apply old update.patch -o made --patch
        else bspatch old made update.bsdiff; fi >/dev/null; cmp made new";
    let rows = [("diff", "update.pack"), ("diff --patch", "update.patch --patch")];
    rows.into_iter().try_for_each(|(name, output)| {
        let ours = format!("diff old new -o {output}");
        let row = Row::new(name, &ours, "bsdiff old new update.bsdiff");
        arena.run(row.before("rm -f update.*").result(applies))
    })
}

pub fn firmware(arena: &Arena) -> Result<()> {
    link(arena, 1_000_000)?;
    diffs(arena)?;
    arena.shell(&format!(
        "{INIT}; $GITPACK diff old new -o pack; $GITPACK diff old new -o patch --patch; bsdiff old new bsdiff"
    ))?;
    for (name, input) in [("apply", "pack"), ("apply --patch", "patch --patch")] {
        let ours = format!("apply old {input} -o made");
        let row = Row::new(name, &ours, "bspatch old made bsdiff");
        arena.run(row.before("rm -f made").result("cmp made new"))?;
    }
    release(arena, "old", "v1")?;
    release(arena, "new", "v2")?;
    arena.run(
        Row::new("prepare", "prepare . HEAD:image -o made", "bsdiff old new made").result(""),
    )?;
    arena.run(Row::new("provision", "provision . v1:image -o made", None))?;

    let server = arena.serve()?;
    let url = &server.url;
    arena.shell(&format!(
        "mkdir device.0; cp old device.0/running; $GITPACK provision . v1:image -o device.0/state
        git -c advice.detachedHead=false clone -q --depth 1 -b v1 {url} device.0/clone"
    ))?;
    let ours = format!("update {url} main:image device --insecure");
    let gits = "git -C device/clone fetch -q --depth 1 origin main && git -C device/clone reset -q --hard FETCH_HEAD";
    let row = Row::new("update", &ours, gits).before("rm -rf device; cp -r device.0 device");
    arena.run(row.result("cmp -s new device/next || cmp new device/clone/image"))
}

pub fn intel_hex(arena: &Arena) -> Result<()> {
    link(arena, 500_000)?;
    arena.shell("objcopy -I binary -O ihex old; objcopy -I binary -O ihex new")?;
    diffs(arena)
}
