//! Writing into a repository: git's locks, `core.sharedRepository`, and extensions that are not known.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use gitpack::Sha1Id;

use super::*;
use crate::support::{both_hashes, have_git};

both_hashes!(gits_locks_stop_a_write, an_unknown_extension_is_a_warning_and_stops_a_write);

/// The mode of all that is below `dir`, by its path less the checksums in it.
fn modes(dir: &Path) -> BTreeMap<String, String> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_str().unwrap();
        let name: String = name.split(['-', '.']).filter(|part| part.len() < 40).collect();
        if path.is_dir() {
            found.extend(
                modes(&path).into_iter().map(|(below, mode)| (format!("{name}/{below}"), mode)),
            );
        }
        found.insert(name, format!("{:o}", fs::metadata(path).unwrap().permissions().mode()));
    }
    found
}

fn packed<I: ObjectId>() -> Repo<I> {
    let repo = Repo::with_history(1, 3);
    git(&repo, "repack -qadn");
    repo
}

fn gits_locks_stop_a_write<H: Hash>() {
    if !have_git(2, 47) {
        return;
    }
    let repo = packed::<H::Id>();
    let (graph, midx) = ("graph .,graph . --split", "midx .,midx . --incremental");
    let cases = [
        ("info/commit-graph.lock", "commit-graph write", graph),
        ("info/commit-graphs/commit-graph-chain.lock", "commit-graph write --split", graph),
        ("pack/multi-pack-index.lock", "multi-pack-index write", midx),
        (
            "pack/multi-pack-index.d/multi-pack-index-chain.lock",
            "multi-pack-index write --incremental",
            midx,
        ),
    ];
    let objects = repo.join(".git/objects");
    for (lock, gits, ours) in cases {
        let path = format!(".git/objects/{lock}");
        repo.write(&path, b"CGPH\x01\x01 half written");
        let before = modes(&objects);
        assert!(!repo.command().args(words(gits)).output().unwrap().status.success(), "{gits}");
        ours.split(',').for_each(|line| fails(&repo, line, &[lock, "another process"]));
        assert_eq!(modes(&objects), before);
        ok(&repo, "verify .");
        fs::remove_file(repo.join(path)).unwrap();
    }
    for line in ["graph . --split", "graph .", "midx . --incremental", "midx ."] {
        ok(&repo, line);
        assert!(modes(&objects).keys().all(|name| !name.ends_with("lock")), "{line}");
    }
    git(&repo, "fsck");
}

fn an_unknown_extension_is_a_warning_and_stops_a_write<H: Hash>() {
    let repo = packed::<H::Id>();
    git(&repo, "worktree add -q w");
    let (config, log) =
        (String::from_utf8(repo.read(".git/config")).unwrap(), repo.git(&words("rev-list main")));
    let pack = packs(&repo).remove(0).display().to_string();
    let writes = format!(
        "graph .,graph w --split,bitmap .,midx .git/objects,index {pack},pack . main -o .git/objects/pack/p.pack"
    );
    let one = "[core]\nrepositoryFormatVersion = 1\n";
    let cases = [
        (format!("{one}[Extensions] Future"), "extensions.future"),
        (format!("{one}[extensions \"x\"]\ny = z"), "extensions.x.y"),
        ("[core]\nrepositoryFormatVersion = 2".into(), "version 2"),
        ("[core]\nsharedRepository = 0444".into(), "sharedRepository"),
        ("<<<<<<< ours".into(), "<<<<<<< ours"),
    ];
    for (added, named) in cases {
        repo.write(".git/config", format!("{config}{added}\n"));
        assert!(
            !repo.command().args(words("commit-graph write")).output().unwrap().status.success(),
            "{added}"
        );
        let before = modes(&repo.join(".git/objects"));
        for store in [".", "w", ".git/objects"] {
            let (output, warnings) = ok(&repo, &format!("log {store} main"));
            assert!(output == log && warnings.contains(named), "{added}: {warnings}");
        }
        writes.split(',').for_each(|line| fails(&repo, line, &[named, "nothing is written"]));
        assert_eq!(modes(&repo.join(".git/objects")), before);
        ok(&repo, "pack . main -o outside.pack");
        for line in ["pack . -o all.pack", "pack . -o all.bundle", "verify ."] {
            fails(&repo, line, &[named, "not all of this repository"]);
        }
    }
    repo.write(
        ".git/config",
        format!("{config}{one}[extensions]\nnoop\npreciousObjects\nworktreeConfig\n"),
    );
    git(&repo, "fsck");
    writes.split(',').for_each(|line| assert_eq!(ok(&repo, line).1, ""));
}

#[test]
fn new_files_are_shared_as_gits_are() {
    if !have_git(2, 47) {
        return;
    }
    let origin = packed::<Sha1Id>();
    let settings = [
        "[core] sharedRepository",
        "[core]\nsharedRepository = all",
        "[core]\nsharedRepository = \"0640\" ; only the group reads",
        "[core]\nsharedRepository = 0600",
        "[include]\npath = ../included",
        "[extensions]\nworktreeConfig = yes",
    ];
    origin.write("included", "[core]\nsharedRepository = 1\n");
    let ways = [("077", ""), ("027", " --incremental"), ("002", "")];
    for (setting, (umask, chain)) in settings.into_iter().zip(ways.into_iter().cycle()) {
        let ours = format!("graph .,midx .{chain},graph . --split=replace");
        let gits = format!(
            "commit-graph write,multi-pack-index write{chain},commit-graph write --split=replace"
        );
        let jobs = [("ours", env!("CARGO_BIN_EXE_gitpack"), ours), ("gits", "git", gits)];
        let [ours, gits] = jobs.map(|(dir, program, lines)| {
            _ = fs::remove_dir_all(origin.join(dir));
            git(&origin, &format!("clone -q --bare . {dir}"));
            let config = [&origin.read(format!("{dir}/config")), setting.as_bytes()].concat();
            origin.write(format!("{dir}/config"), config);
            origin.write(format!("{dir}/config.worktree"), "[core]\nsharedRepository = 0660\n");
            fs::remove_dir_all(origin.join(dir).join("objects/info")).unwrap();
            let step = |line| {
                let mut shell = Command::new("sh");
                shell.envs(
                    origin.command().get_envs().filter_map(|(name, value)| Some((name, value?))),
                );
                shell.args(["-c", &format!("umask {umask}; exec \"$0\" {line}"), program]);
                assert!(shell.current_dir(origin.join(dir)).status().unwrap().success());
                modes(&origin.join(dir).join("objects"))
            };
            lines.split(',').map(step).collect::<Vec<_>>()
        });
        assert_eq!(ours, gits, "{setting}");
    }
    git(&origin, "config core.sharedRepository 0640");
    ok(&origin, "pack . main~ -o .git/objects/pack/new.pack");
    ok(&origin, "index .git/objects/pack/new.pack --rev");
    let modes = modes(&origin.join(".git/objects/pack"));
    assert_eq!(["newpack", "newidx", "newrev"].map(|name| &*modes[name]), ["100440"; 3]);
}

#[test]
fn the_users_and_the_systems_files_say_how_to_share_too() {
    let repo = packed::<Sha1Id>();
    let (home, own) = (repo.join("home"), repo.read(".git/config"));
    let share = |how| format!("[core]\nsharedRepository = {how}\n");
    let include = |condition| format!("[includeIf \"gitdir:{condition}\"]\npath = more\n");
    let (private, open) = (share("0600"), share("0666"));
    let cases: [(&[(&str, &str)], &str); 9] = [
        (&[("home/.gitconfig", &private)], ""),
        (&[("home/.config/git/config", &private)], ""),
        (&[("home/git/config", &private)], "XDG_CONFIG_HOME=$HOME"),
        (&[("home/g", &share("0640")), ("home/.gitconfig", &open)], "GIT_CONFIG_GLOBAL=$HOME/g"),
        (&[("home/system", &private)], ""),
        (&[("home/system", &open)], "GIT_CONFIG_NOSYSTEM=1"),
        (&[("home/.gitconfig", &open), (".git/config", &private)], ""),
        (&[("home/.gitconfig", &include("**")), ("home/more", &private)], ""),
        (&[("home/.gitconfig", &include("/elsewhere/")), ("home/more", &open)], ""),
    ];
    for (files, variables) in cases {
        _ = fs::remove_dir_all(&home);
        repo.write(".git/config", &own);
        for (path, text) in files {
            let before = fs::read(repo.join(path)).unwrap_or_default();
            repo.write(path, [&before, text.as_bytes()].concat());
        }
        let jobs = [
            (env!("CARGO_BIN_EXE_gitpack"), ["graph .", "pack . -o b.bundle"]),
            ("git", ["commit-graph write", "bundle create -q b.bundle --all"]),
        ];
        let [ours, gits] = jobs.map(|(program, [graph, bundle])| {
            let mut shell = Command::new("sh");
            shell.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
            shell.env("HOME", &home).env("GIT_CONFIG_SYSTEM", home.join("system"));
            let script =
                format!("umask 022; {variables} \"$0\" {graph} && {variables} \"$0\" {bundle}");
            shell.args(["-c", &script, program]);
            assert!(shell.current_dir(repo.path()).status().unwrap().success());
            [".git/objects/info/commit-graph", "b.bundle"].map(|path| {
                let mode = fs::metadata(repo.join(path)).unwrap().permissions().mode();
                fs::remove_file(repo.join(path)).unwrap();
                format!("{:o}", mode & 0o577)
            })
        });
        assert_eq!(ours, gits, "{files:?}");
    }
}

#[test]
fn a_pack_of_a_private_repository_is_private() {
    let repo = packed::<Sha1Id>();
    git(&repo, "worktree add -q w");
    let mode_of_copy = |store| {
        ok(&repo, &format!("pack {store} -o copy.pack"));
        let mode = fs::metadata(repo.join("copy.pack")).unwrap().permissions().mode();
        fs::remove_file(repo.join("copy.pack")).unwrap();
        mode & 0o777
    };
    let chmod = |path, mode| fs::set_permissions(repo.join(path), fs::Permissions::from_mode(mode));
    chmod(".", 0o755).unwrap();
    for dir in [".git", ".git/objects"] {
        chmod(dir, 0o700).unwrap();
        assert_eq!([".", "w", ".git"].map(mode_of_copy), [0o600; 3], "{dir}");
        chmod(dir, 0o755).unwrap();
    }
    git(&repo, "config core.sharedRepository 0600");
    assert_eq!([".", "w", ".git/objects"].map(mode_of_copy), [0o600; 3]);
}
