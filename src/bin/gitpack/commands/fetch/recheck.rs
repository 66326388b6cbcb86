//! Checking the signature of a commit that is installed already: perhaps without `--signers`, with
//! other keys, or under another name.

use anyhow::{Context, Result, bail};
use gitpack::fetch::{Candidate, Session, SignedDate, Want};
use gitpack::host::FileSource;
use gitpack::object::{Commit, Kind};
use gitpack::pack::Pack;
use gitpack::sshsig::{Signers, Software};
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, ErrorKind, Store, Workspace};

use super::download::download;
use super::install::Job;
use crate::format::Hash;
use crate::remote::Remote;

/// Gives the signed date, with signers. `target` is what the ref names: the active slot's commit, or
/// by the server's word a tag of it.
pub fn recheck<H: Hash>(
    job: &Job<H::Id>,
    remote: &mut Remote,
    target: H::Id,
) -> Result<Option<SignedDate>> {
    let Some(keys) = job.signers else { return Ok(None) };
    let slots = job.state.slots::<H::Id>()?;
    let id = slots.active().context("nothing is installed")?.commit();
    let context = || format!("{} is at commit {id}", job.state.dir().display());
    if target == id {
        let (mut engine, mut memory) = (Engine::with(H::default(), ZlibRs::new()), Vec::new());
        let mut workspace = Workspace::growing(&mut engine, &mut memory).with_limits(job.limits);
        let mut store = Store::new(&slots, &mut workspace);
        let commit = Commit::<H::Id>::new(store.read_as(&id, Kind::Commit)?)?;
        let mut signers = Signers::with_verifier(keys, Software::new());
        let date = SignedDate::of_release(&mut signers, job.want, &commit, None);
        return date.map(Some).with_context(context);
    }

    // A slot keeps no tag. An installer follows it to its commit, checks both, and is stopped there.
    let spool = job.state.temporary()?;
    download::<H>(&mut Session::new(Want::Id(target), Some(id))?, job.limits, remote, &spool)?;
    let (pack, mut tagged) = (FileSource::new(spool)?, None);
    let mut stop = |candidate: Candidate<H::Id>| {
        tagged = Some(candidate).filter(|it| it.id() == id).and_then(|it| it.signed_date());
        false
    };
    let count = Pack::<H::Id, _>::new(&pack)?.count().into();
    let result = job.with_installer::<H, _>(count, Some(&mut stop), |installer, slots| {
        installer.install(slots, &pack, &target)
    })?;
    match result {
        Err(error) if error.kind() != ErrorKind::Rejected => Err(error).with_context(context),
        _ if tagged.is_some() => Ok(tagged),
        _ => bail!("{}: the server says so of tag {target} too, which leads elsewhere", context()),
    }
}
