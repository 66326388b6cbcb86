//! The commands that work on a history.

use std::path::Path;

use anyhow::{Context, Result};

use crate::contest::{Arena, Row};

/// Removes all that is derived from the packs.
pub const BARE: &str =
    "rm -rf objects/info/commit-graph* objects/pack/multi-pack-index* objects/pack/*.bitmap";
const GRAPH: &str = "cat objects/info/commit-graph";
/// Git takes the pack `out`, and this is its header, which counts the objects.
const PACK: &str = "rm -f checked.*; git index-pack --stdin --fix-thin checked.pack <out >/dev/null; head -c 12 out";

/// Gives the arena the packs and refs of the repository `source`.
pub fn copy(arena: &Arena, source: &Path) -> Result<()> {
    let source = source.canonicalize()?.display().to_string();
    let script = format!(
        "git init -q --bare --object-format \"$(git -C '{source}' rev-parse --show-object-format)\"
        cp '{source}'/objects/pack/*.{{pack,idx}} objects/pack
        cp '{source}'/objects/pack/*.rev objects/pack 2>/dev/null || true
        cp '{source}'/HEAD .
        git -C '{source}' for-each-ref --format='%(objectname) %(refname)' >packed-refs
        git pack-refs --all"
    );
    arena.shell(&script).map(drop)
}

pub fn rows(arena: &Arena) -> Result<()> {
    // A file that is changed often, but not the most, which tends to be a changelog.
    let changed = "git log --first-parent -n 200 --format= --name-only --diff-filter=M |
        grep -Fxf <(git ls-tree -r --name-only HEAD) | grep -v ' ' |
        sort | uniq -c | sort -rn | awk 'NR <= 3 { path = $2 } END { print path }'";
    let path = arena.line(changed).context("no file is changed")?;
    reading(arena, &path)?;
    checking(arena)?;
    packing(arena)?;
    graphs(arena)?;
    midx(arena)?;
    arena.shell("git commit-graph write --reachable --changed-paths")?;
    logs(arena, &path, ", from a graph")?;
    let verify =
        Row::new("verify a graph", "verify objects/info/commit-graph", "git commit-graph verify");
    arena.shell("git commit-graph write --reachable --no-changed-paths")?;
    arena.run(verify.result(""))
}

pub fn list(arena: &Arena) -> Result<()> {
    arena.run(Row::new("list", "list .", "git cat-file --batch-all-objects --batch-check --buffer"))
}

fn reading(arena: &Arena, path: &str) -> Result<()> {
    list(arena)?;
    let (ours, gits) = (format!("cat . HEAD:{path}"), format!("git cat-file blob HEAD:{path}"));
    arena.run(Row::new("cat", &ours, &*gits))?;
    arena.run(Row::new("ls", "ls . HEAD", "git ls-tree HEAD"))?;
    arena.run(Row::new("ls -r", "ls -r . HEAD", "git ls-tree -r HEAD"))?;
    logs(arena, path, "")
}

pub fn logs(arena: &Arena, path: &str, suffix: &str) -> Result<()> {
    arena.run(Row::new(
        &format!("log{suffix}"),
        "log . HEAD",
        "git rev-list --first-parent HEAD",
    ))?;
    let ours = format!("log . HEAD -- {path}");
    let gits = format!("git rev-list --first-parent HEAD -- {path}");
    arena.run(Row::new(&format!("log with a path{suffix}"), &ours, &*gits))?;
    let name = format!("log --all-parents{suffix}");
    arena.run(Row::new(&name, "log . HEAD --all-parents", "git rev-list HEAD"))?;
    let ours = format!("log . HEAD --all-parents -- {path}");
    let gits = format!("git rev-list HEAD -- {path}");
    arena.run(Row::new(&format!("log --all-parents with a path{suffix}"), &ours, &*gits))
}

fn checking(arena: &Arena) -> Result<()> {
    let pack = arena.line("echo objects/pack/*.pack")?;
    let ours = format!("index {pack} -o new.idx");
    let gits = format!("git index-pack --no-rev-index -o new.idx {pack}");
    arena.run(Row::new("index", &ours, &*gits).before("rm -f new.idx").result("cat new.idx"))?;
    arena.run(Row::new("verify", "verify .", "git fsck --no-dangling").result(""))
}

fn packing(arena: &Arena) -> Result<()> {
    // By its sparse walk git would send some objects that the receiver has.
    const FRESH: &str =
        "git pack-objects -q --revs --no-sparse --no-reuse-object --delta-base-offset --stdout";
    // The last tenth of the first parents, or as many of them as a release tends to have.
    let count: u32 = arena.line("git rev-list --first-parent --count HEAD")?.parse()?;
    let base = format!("HEAD~{}", (count / 10).clamp(1, 200));
    arena.shell(&format!("echo HEAD >all; printf 'HEAD\\n^{base}\\n' >range"))?;
    let row = |name: &str, revs: &str, peer: &str| {
        arena.run(Row::new(name, &format!("pack . {revs} -o out"), peer).result(PACK))
    };
    row("pack", "HEAD", &format!("{FRESH} <all"))?;
    row("pack A..B", &format!("{base}..HEAD"), &format!("{FRESH} --thin <range"))?;
    let reusing = "git pack-objects -q --revs --delta-base-offset --stdout <all";
    row("pack --reuse", "HEAD --reuse", reusing)?;

    arena.shell(&format!("{FRESH} --thin <range >thin.pack"))?;
    let ours = "index thin.pack --fix-thin . -o whole.idx";
    let gits = "git index-pack --stdin --fix-thin --no-rev-index whole.pack <thin.pack";
    let ids = "git show-index <whole.idx | cut -d' ' -f2";
    arena.run(Row::new("index --fix-thin", ours, gits).before("rm -f whole.*").result(ids))
}

pub fn graph(arena: &Arena) -> Result<()> {
    arena.run(Row::new("graph", "graph .", "git commit-graph write").before(BARE).result(GRAPH))
}

fn graphs(arena: &Arena) -> Result<()> {
    graph(arena)?;
    let (ours, gits) = ("graph . --changed-paths", "git commit-graph write --changed-paths");
    arena.run(Row::new("graph with filters", ours, gits).before(BARE).result(GRAPH))?;
    arena.shell(BARE).map(drop)
}

pub fn plain_midx(arena: &Arena) -> Result<()> {
    let row = Row::new("midx", "midx .", "git multi-pack-index write");
    arena.run(row.before(BARE).result("cat objects/pack/multi-pack-index"))
}

fn midx(arena: &Arena) -> Result<()> {
    const REACHED: &str = "git rev-list --test-bitmap HEAD 2>/dev/null; git rev-list --use-bitmap-index --count --objects --all";
    plain_midx(arena)?;
    // Git writes the bitmap of a pack only with the pack, so that of an index of it stands in.
    for (name, ours) in [("midx --bitmap", "midx . --bitmap"), ("bitmap", "bitmap .")] {
        let row = Row::new(name, ours, "git multi-pack-index write --bitmap");
        arena.run(row.before(BARE).result(REACHED))?;
    }
    arena.shell(BARE).map(drop)
}
