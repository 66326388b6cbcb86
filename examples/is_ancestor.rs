//! A device's check against roll-back: is the installed commit an ancestor of the offered one?
//!
//! `cargo run --example is_ancestor [COMMIT-GRAPH INSTALLED OFFERED]`

use gitpack::history::{is_ancestor, walk_size};
use gitpack::{Sha1Id, graph::Graph};

const RELEASE_1: &str = "657b1dd809b5a8ce25c3f6fea045a747e99aa15c";
const RELEASE_3: &str = "de3b31e54f04d59d76f751aa09d02d7e07568c49";

fn main() -> std::process::ExitCode {
    let answer = match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [] => check(include_bytes!("data/sample.graph"), RELEASE_1, RELEASE_3),
        [path, installed, offered] => std::fs::read(path)
            .map_err(|error| format!("{path}: {error}").into())
            .and_then(|file| check(&file, installed, offered)),
        _ => Err("give a commit-graph and two commit ids".into()),
    };
    answer.inspect_err(|error| eprintln!("{error}")).map_or(1.into(), |()| 0.into())
}

fn check(file: &[u8], installed: &str, offered: &str) -> Result<(), Box<dyn std::error::Error>> {
    let (installed, offered): (Sha1Id, Sha1Id) = (installed.parse()?, offered.parse()?);
    let graph = Graph::new(file)?;
    graph.verify(gitpack::hash::Sha1::new())?;
    let mut memory = vec![0; walk_size(graph.count())];
    if !is_ancestor(&graph, &installed, &offered, &mut memory)? {
        return Err(format!("{offered} does not descend from {installed}").into());
    }
    println!("{offered} descends from {installed}");
    Ok(())
}
