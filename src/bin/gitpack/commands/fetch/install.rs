//! Downloading a commit, or one directory of it, and installing it in the spare slot.

use std::fmt::Display;
use std::io;

use anyhow::{Context, Result, anyhow};
use gitpack::fetch::{Candidate, DirectoryFetch, Fetched, Installer, Session, Slots, Want};
use gitpack::host::{FileScratch, FileSource};
use gitpack::pack::Pack;
use gitpack::source::Region;
use gitpack::sshsig::{PublicKey, Refusal, Signers, Software};
use gitpack::zlib::ZlibRs;
use gitpack::{Engine, Error, ErrorKind, Limits, ObjectId};

use super::download::{download, download_more};
use super::state::{SlotFile, State, to_path};
use crate::format::Hash;
use crate::remote::Remote;

pub const OLDER: &str =
    "the release is older than the one that is installed; --allow-older takes it";

const RAM_FOR_BASES: usize = 16 << 20;
const IDS_IN_A_REQUEST: usize = 1024;

#[derive(Clone, Copy)]
pub struct Job<'a, I> {
    pub state: &'a State,
    pub limits: Limits,
    pub want: Want<'a, I>,
    /// SUBDIR, or nothing.
    pub directory: &'a [u8],
    /// Whether the active slot is damaged, and so is not to be built on.
    pub afresh: bool,
    pub signers: Option<&'a [PublicKey]>,
    /// Whether a release must not be older than the slot's, for lack of a date in the state.
    pub goes_by_slot: bool,
}

pub struct Outcome<I> {
    /// What the ref names, if the active slot had that commit already.
    pub unchanged: Option<I>,
    /// The ref's full name, unless an id was asked for.
    pub full_name: Option<Vec<u8>>,
}

impl<I> Outcome<I> {
    fn new(installed: bool, target: Option<I>, full_name: Option<[&[u8]; 3]>) -> Result<Self> {
        let target = target.context("the server did not name the ref")?;
        Ok(Self {
            unchanged: (!installed).then_some(target),
            full_name: full_name.map(|it| it.concat()),
        })
    }
}

/// `error` without its device's type if no device failed, so that a limit in it can be recognised.
pub fn plain<E>(error: Error<E>) -> anyhow::Error
where
    Error<E>: Into<anyhow::Error>,
{
    if error.device().is_none() { error.erase().into() } else { error.into() }
}

impl<I: ObjectId> Job<'_, I> {
    /// Has the active slot hold what is wanted. The version before it is dropped.
    pub fn run<H: Hash<Id = I>>(&self, remote: &mut Remote) -> Result<Outcome<I>> {
        let outcome = match self.directory {
            [] => self.whole::<H>(remote)?,
            _ => self.one_directory::<H>(remote)?,
        };
        if let Some(previous) = self.state.slots::<I>()?.previous() {
            self.state.empty_slot(previous.index())?;
        }
        Ok(outcome)
    }

    /// The same job for the ref's full name, which tells the signers whether it is a tag.
    pub fn under<'a>(&'a self, full_name: Option<&'a [u8]>) -> Job<'a, I> {
        Job { want: full_name.map_or(self.want, Want::RefBytes), ..*self }
    }

    fn whole<H: Hash<Id = I>>(&self, remote: &mut Remote) -> Result<Outcome<I>> {
        let mut session = match self.afresh {
            true => Session::new(self.want, None)?,
            false => self.state.slots()?.session(self.want)?,
        };
        let spool = self.state.temporary()?;
        let fetched = download::<H>(&mut session, self.limits, remote, &spool)?;
        if let Fetched::Pack(target) = fetched {
            let pack = FileSource::new(spool)?;
            let count = Pack::<I, _>::new(&pack)?.count().into();
            let full_name = session.full_name_bytes().map(|it| it.concat());
            self.under(full_name.as_deref())
                .with_installer::<H, _>(count, None, |it, slots| it.install(slots, &pack, &target))?
                .map_err(|error| self.explain(error, target, remote))?;
        }
        Outcome::new(fetched != Fetched::UpToDate, session.target(), session.full_name_bytes())
    }

    fn one_directory<H: Hash<Id = I>>(&self, remote: &mut Remote) -> Result<Outcome<I>> {
        let mut ids = vec![I::ZERO; IDS_IN_A_REQUEST];
        let fetch = DirectoryFetch::new(&self.state.slots()?, self.want, self.directory, &mut ids)?;
        let fetch = fetch.with_limits(self.limits).with_old_protocols().with_attributes();
        let mut fetch = if self.afresh { fetch.afresh() } else { fetch };
        let (spool, mut count, mut installed) = (self.state.temporary()?, 0, false);
        while let Some(start) = download_more::<H>(&mut fetch, self.limits, remote, &spool)? {
            let packs = FileSource::new(spool.try_clone()?)?;
            count += u64::from(Pack::<I, _>::new(Region::new(&packs, start, u64::MAX))?.count());
            let full_name = fetch.full_name_bytes().map(|it| it.concat());
            let job = self.under(full_name.as_deref());
            let result = job.with_installer::<H, _>(count, None, |installer, slots| {
                installer.install_directory(slots, &packs, &mut fetch)
            })?;
            let path = to_path(self.directory);
            installed = result.map_err(|error| self.explain(error, path.display(), remote))?;
        }
        Outcome::new(installed, fetch.target(), fetch.full_name_bytes())
    }

    fn explain<E>(&self, error: Error<E>, what: impl Display, remote: &Remote) -> anyhow::Error
    where
        Error<E>: Into<anyhow::Error>,
    {
        let cause = match error.kind() {
            ErrorKind::PathNotFound => anyhow!("the commit has no such directory"),
            ErrorKind::WrongKind => anyhow!("it leads to a tree or a blob, not to a commit"),
            ErrorKind::Untrusted(Refusal::Older) => anyhow!(OLDER),
            _ => plain(error),
        };
        let (url, path) = (remote.url(), self.state.path());
        cause.context(format!("installing {what} from {url} in {}", path.display()))
    }

    /// `count` is no mere claim: the spool has seen that many entries go by.
    pub fn with_installer<H: Hash<Id = I>, T>(
        &self,
        count: u64,
        mut approve: Option<&mut dyn FnMut(Candidate<I>) -> bool>,
        job: impl FnOnce(&mut Installer<I, io::Error>, &mut Slots<I, SlotFile>) -> T,
    ) -> Result<T> {
        let mut slots = self.state.slots_to_install()?;
        let objects =
            usize::try_from(count + slots.active().map_or(0, |it| u64::from(it.count())))?;
        let mut memory = vec![0; Installer::memory_size(objects).saturating_add(RAM_FOR_BASES)];
        let mut engine = Engine::with(H::default(), ZlibRs::new());
        let mut scratch = FileScratch::new(self.state.temporary()?, u64::MAX);
        let mut signers = self.signers.map(|keys| Signers::with_verifier(keys, Software::new()));
        let installer = match &mut signers {
            Some(signers) => Installer::new(&mut engine, &mut memory, signers, self.want),
            None => Installer::insecure(&mut engine, &mut memory),
        };
        // The checkout names the paths of pointers, and knows whether they are wanted.
        let mut installer = installer.with_scratch(&mut scratch).allow_lfs_pointers();
        if !self.goes_by_slot {
            installer = installer.allow_older();
        }
        if let Some(approve) = &mut approve {
            installer = installer.with_approval(approve);
        }
        Ok(job(&mut installer.with_limits(self.limits), &mut slots))
    }
}
