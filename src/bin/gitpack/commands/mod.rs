//! The commands. Each module has its `Args` and its `run`, and imports no other command.

mod apply;
mod bitmap;
mod cat;
mod completions;
mod diff;
mod fetch;
mod graph;
mod index;
mod list;
mod log;
mod ls;
mod midx;
mod pack;
mod prepare;
mod provision;
mod update;
mod verify;

use crate::options::Global;

// Building the arguments of all commands takes a fifth of the time of a short run.
#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    Index(index::Args),
    Verify(verify::Args),
    List(list::Args),
    Cat(cat::Args),
    Ls(ls::Args),
    Pack(pack::Args),
    Diff(diff::Args),
    Apply(apply::Args),
    Midx(midx::Args),
    Bitmap(bitmap::Args),
    Graph(graph::Args),
    Log(log::Args),
    Fetch(fetch::Args),
    Update(update::Args),
    Provision(provision::Args),
    Prepare(prepare::Args),
    Completions(completions::Args),
}

impl Command {
    /// `grammar` gives the whole command line, for the command that describes it.
    pub fn run(&self, global: &Global, grammar: fn() -> clap::Command) -> anyhow::Result<()> {
        match self {
            Self::Index(args) => index::run(args, global),
            Self::Verify(args) => verify::run(args, global),
            Self::List(args) => list::run(args, global),
            Self::Cat(args) => cat::run(args, global),
            Self::Ls(args) => ls::run(args, global),
            Self::Pack(args) => pack::run(args, global),
            Self::Diff(args) => diff::run(args, global),
            Self::Apply(args) => apply::run(args, global),
            Self::Midx(args) => midx::run(args, global),
            Self::Bitmap(args) => bitmap::run(args, global),
            Self::Graph(args) => graph::run(args, global),
            Self::Log(args) => log::run(args, global),
            Self::Fetch(args) => fetch::run(args, global),
            Self::Update(args) => update::run(args, global),
            Self::Provision(args) => provision::run(args, global),
            Self::Prepare(args) => prepare::run(args, global),
            Self::Completions(args) => completions::run(args, grammar()),
        }
    }
}
