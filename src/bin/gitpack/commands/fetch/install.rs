//! Downloading a commit, or one directory of it, and installing it in the spare slot.

use std::io;

use anyhow::{Context, Result, anyhow};
use gitpack::fetch::{Candidate, DirectoryFetch, Fetched, Installer, Session, Slots, Want};
use gitpack::host::{FileScratch, FileSource};
use gitpack::pack::Pack;
use gitpack::source::Region;
use gitpack::sshsig::{PublicKey, Signers};
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, Error, ErrorKind, Limits, ObjectId};

use super::download::{download, download_more};
use super::state::{SlotFile, State};
use crate::format::Hash;
use crate::remote::Remote;

const RAM_FOR_BASES: usize = 16 << 20;
const IDS_IN_A_REQUEST: usize = 1024;

pub struct Job<'a, I> {
    pub state: &'a State,
    pub limits: Limits,
    pub want: Want<'a, I>,
    /// Whether the active slot is damaged, and so is not to be built on.
    pub afresh: bool,
    pub signers: Option<&'a [PublicKey]>,
}

pub enum Outcome<I> {
    Installed,
    /// The active slot has the commit that this id is or tags.
    UpToDate(I),
}

impl<I> Outcome<I> {
    fn up_to_date(target: Option<I>) -> Result<Self> {
        target.map(Self::UpToDate).context("the server did not name the ref")
    }
}

impl<I: ObjectId> Job<'_, I> {
    pub fn whole<H: Hash<Id = I>>(&self, remote: &mut Remote) -> Result<Outcome<I>> {
        let session = match self.afresh {
            true => Session::new(self.want, None)?,
            false => self.state.slots()?.session(self.want)?,
        };
        let (spool, url) = (self.state.temporary()?, remote.url());
        let fetched = download::<H>(session, self.limits, remote, &spool);
        let target = match fetched.with_context(|| url.to_string())? {
            (Fetched::Pack(target), _) => target,
            (_, target) => return Outcome::up_to_date(target),
        };
        let pack = FileSource::new(spool)?;
        let install = || {
            let count = Pack::<I, _>::new(&pack)?.count().into();
            let attempt = |refuse: bool| {
                let mut refusal = |_: Candidate<I>| false;
                self.with_installer::<H, _>(count, refuse.then_some(&mut refusal), |it, slots| {
                    it.install(slots, &pack, &target)
                })
            };
            let is_wrong_kind = |error: &Error<_>| error.kind() == ErrorKind::WrongKind;
            match attempt(false)? {
                // A tree that names an object of the wrong kind gives that error too, but after approval.
                Err(error)
                    if is_wrong_kind(&error)
                        && attempt(true)?.is_err_and(|it| is_wrong_kind(&it)) =>
                {
                    Err(anyhow!("it leads to a tree or a blob, not to a commit"))
                }
                result => Ok(result?),
            }
        };
        let path = self.state.path();
        install()
            .with_context(|| format!("installing {target} from {url} in {}", path.display()))?;
        Ok(Outcome::Installed)
    }

    pub fn directory<H: Hash<Id = I>>(
        &self,
        remote: &mut Remote,
        path: &str,
    ) -> Result<Outcome<I>> {
        let mut ids = vec![I::ZERO; IDS_IN_A_REQUEST];
        let fetch = DirectoryFetch::new(&self.state.slots()?, self.want, path, &mut ids)?;
        let fetch = fetch.with_limits(self.limits).with_old_protocols();
        let mut fetch = if self.afresh { fetch.afresh() } else { fetch };
        let (spool, url, mut count) = (self.state.temporary()?, remote.url(), 0);
        let mut done = false;
        while let Some(start) = download_more::<H>(&mut fetch, self.limits, remote, &spool)
            .with_context(|| url.to_string())?
        {
            let packs = FileSource::new(spool.try_clone()?)?;
            count += u64::from(Pack::<I, _>::new(Region::new(&packs, start, u64::MAX))?.count());
            let result = self.with_installer::<H, _>(count, None, |installer, slots| {
                installer.install_directory(slots, &packs, &mut fetch)
            })?;
            let installed = result.map_err(|error| match error.kind() {
                ErrorKind::PathNotFound => anyhow!("the commit has no such directory"),
                ErrorKind::WrongKind => anyhow!(error).context("the ref leads to no sound commit"),
                _ => error.into(),
            });
            let state = self.state.path();
            done = installed
                .with_context(|| format!("installing {path} from {url} in {}", state.display()))?;
        }
        if done { Ok(Outcome::Installed) } else { Outcome::up_to_date(fetch.target()) }
    }

    /// `count` is no mere claim: the spool has seen that many entries go by.
    pub fn with_installer<H: Hash<Id = I>, T>(
        &self,
        count: u64,
        mut approve: Option<&mut dyn FnMut(Candidate<I>) -> bool>,
        job: impl FnOnce(&mut Installer<I, io::Error>, &mut Slots<I, SlotFile>) -> T,
    ) -> Result<T> {
        if self.state.format()?.is_none() {
            self.state.save::<I>(None)?;
        }
        let mut slots = self.state.slots_to_install()?;
        let objects =
            usize::try_from(count + slots.active().map_or(0, |it| u64::from(it.count())))?;
        let mut memory = vec![0; Installer::memory_size(objects).saturating_add(RAM_FOR_BASES)];
        let mut engine = Engine::with(H::default(), ZlibRs::new());
        let mut scratch = FileScratch::new(self.state.temporary()?, u64::MAX);
        let mut signers = self.signers.map(Signers::new);
        let installer = match &mut signers {
            Some(signers) => Installer::new(&mut engine, &mut memory, signers, self.want),
            None => Installer::insecure(&mut engine, &mut memory),
        };
        let mut installer = installer.with_scratch(&mut scratch);
        if let Some(approve) = &mut approve {
            installer = installer.with_approval(approve);
        }
        Ok(job(&mut installer.with_limits(self.limits), &mut slots))
    }
}
