//! Asking a server for one directory of a commit.
//!
//! Git has no question for that, so it takes several, whose packs lie one after the other in the
//! spool. The installer looks at them after each, and chooses the next [`Step`]. It never relies on
//! what a server leaves out: whatever is still missing is asked for more plainly.

use super::layout::{Signed, directory_sum};
use super::slots::Slots;
use super::spool::{PackWriter, Spooled};
use crate::basics::error::{Buffer, DriverError, Error, ErrorKind, Misuse};
use crate::basics::hash::ObjectId;
use crate::basics::limits::Limits;
use crate::basics::scratch::Scratch;
use crate::basics::source::Source;
use crate::updates::protocol::conversation::{Conversation, Fetched};
use crate::updates::protocol::download::DownloadError;
use crate::updates::protocol::server::{self, Capability};
use crate::updates::protocol::session::Session;
#[cfg(feature = "async")]
use crate::updates::protocol::transport::AsyncTransport;
use crate::updates::protocol::transport::Transport;
use crate::updates::protocol::want::Want;

/// What to ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// The ref's id, and what the server offers.
    Ref,
    /// The commit alone, and if there is a base, the trees that changed.
    Commit,
    /// The one listed tree, on the way to the directory, without what is in it.
    Tree,
    /// What changed since the base, but for the listed objects, which lie beside the way.
    Changes,
    /// The listed objects, with all that is in them.
    Objects,
    /// The whole commit.
    Everything,
    Nothing,
}

/// The fetch of one directory of a commit, for a repository that serves several products.
///
/// From a server that offers [`Capability::Filter`] it downloads the commit, the trees on the way,
/// and the directory; in an update, what changed in it. Any other server sends the rest too, and
/// the spool and the installer's memory must have room for that.
///
/// ```
/// use gitpack::fetch::{DirectoryFetch, Installer, Slots, Transport};
/// use gitpack::sshsig::{Signers, Verifier};
/// use gitpack::{Engine, Error, Scratch, Sha1Id, Source};
///
/// fn update<F: Source + Scratch<Error = <F as Source>::Error>>(
///     (slots, spool): (&mut Slots<Sha1Id, F>, &mut F),
///     mut server: impl Transport,
///     (engine, memory): (&mut Engine, &mut [u8]),
///     signers: &mut Signers<impl Verifier>,
/// ) -> Result<bool, Error> {
///     let (mut ids, mut installed) = ([Sha1Id::new([0; 20]); 32], false);
///     let mut fetch = DirectoryFetch::new(slots, "main", "boards/rev-b", &mut ids)?;
///     while fetch.download(&mut server, spool, memory)? {
///         let mut installer = Installer::new(engine, memory, signers, "main");
///         installed = installer.install_directory(slots, &*spool, &mut fetch)?;
///     }
///     Ok(installed)
/// }
/// ```
#[derive(Debug)]
pub struct DirectoryFetch<'a, I> {
    session: Session<'a, I>,
    want: Want<'a, I>,
    installed: Option<I>,
    pub(super) path: &'a [u8],
    /// The commit that the server is told of. It takes that to mean all of the commit's files.
    pub(super) base: Option<I>,
    pub(super) uses_slot: bool,
    pub(super) takes_attributes: bool,
    full_name: Option<[&'a [u8]; 3]>,
    pub(super) target: I,
    pub(super) step: Step,
    /// Whether the step's pack has come, and waits for the installer.
    pub(super) answered: bool,
    pub(super) approved: Option<Signed>,
    /// How often [`Step::Objects`] has been taken since the spool was empty.
    pub(super) rounds: u8,
    /// Whether the server can be asked again, for objects by their ids; and whether with a filter.
    pub(super) takes_ids: bool,
    pub(super) filters: bool,
    pub(super) ids: &'a mut [I],
    pub(super) listed: usize,
    pub(super) spooled: Spooled,
}

impl<'a, I: ObjectId> DirectoryFetch<'a, I> {
    /// A fetch of the directory at `path` in `want`, unless that is active in `slots`.
    ///
    /// `ids` is room for the objects that one request names. It should hold the entries that change
    /// beside `path` between two releases, and a sixteenth of any directory on the way. With less,
    /// there are more requests or a larger download.
    ///
    /// # Errors
    /// As for [`Session::new`], and [`Buffer::Records`] if `ids` is empty.
    pub fn new<S: Source>(
        slots: &Slots<I, S>,
        want: impl Into<Want<'a, I>>,
        path: &'a (impl AsRef<[u8]> + ?Sized),
        ids: &'a mut [I],
    ) -> Result<Self, Error> {
        if ids.is_empty() {
            return Err(Error::short(Buffer::Records, 1));
        }
        let (want, path) = (want.into(), path.as_ref());
        let [installed, base] = slots.installed_and_base(&want, directory_sum(path));
        Ok(Self {
            session: Session::new(want, None)?.stay_connected(),
            want,
            installed,
            path,
            base,
            uses_slot: true,
            takes_attributes: false,
            full_name: None,
            target: I::ZERO,
            step: Step::Ref,
            answered: false,
            approved: None,
            rounds: 0,
            takes_ids: false,
            filters: false,
            ids,
            listed: 0,
            spooled: Spooled::default(),
        })
    }

    /// As [`Session::with_limits`].
    #[must_use]
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { session: self.session.with_limits(limits), ..self }
    }

    /// As [`Session::with_old_protocols`].
    #[must_use]
    pub fn with_old_protocols(self) -> Self {
        Self { session: self.session.with_old_protocols(), ..self }
    }

    /// Also puts the `.gitattributes` of the directories above in the slot, for a program that
    /// converts files as a checkout does. They are found from the [commit](super::Slot::commit).
    #[must_use]
    pub fn with_attributes(self) -> Self {
        Self { takes_attributes: true, ..self }
    }

    /// Downloads all of the directory, whatever the slots hold: for when one has gone bad.
    #[must_use]
    pub fn afresh(self) -> Self {
        Self { installed: None, base: None, uses_slot: false, ..self }
    }

    /// Adds the next pack to `spool`, from a new erase block on, and returns true. Give the spool
    /// to [`Installer::install_directory`](super::Installer::install_directory) then. When the
    /// directory is installed, or was from the start, it closes the transport and returns false.
    ///
    /// # Errors
    /// As for [`Session::download`], and [`Misuse::Order`] if the last pack still waits. After an
    /// error, start again with a new fetch.
    pub fn download<T: Transport, W: Scratch>(
        &mut self,
        mut transport: T,
        spool: &mut W,
        buf: &mut [u8],
    ) -> Result<bool, DownloadError<T::Error, W::Error>> {
        loop {
            let mut writer = PackWriter::new(spool, &self.spooled);
            let Some(mut session) = self.question()? else { break };
            let result = session.download(&mut transport, &mut writer, buf);
            if self.take(session.conversation, result, &writer, transport.can_retry())? {
                return Ok(true);
            }
        }
        transport.close();
        Ok(false)
    }

    /// [`download`](Self::download) over a transport that waits.
    ///
    /// # Errors
    /// As `download`.
    #[cfg(feature = "async")]
    pub async fn download_async<T: AsyncTransport, W: Scratch>(
        &mut self,
        mut transport: T,
        spool: &mut W,
        buf: &mut [u8],
    ) -> Result<bool, DownloadError<T::Error, W::Error>> {
        loop {
            let mut writer = PackWriter::new(spool, &self.spooled);
            let Some(mut session) = self.question()? else { break };
            let result = session.download_async(&mut transport, &mut writer, buf).await;
            if self.take(session.conversation, result, &writer, transport.can_retry())? {
                return Ok(true);
            }
        }
        transport.close().await;
        Ok(false)
    }

    /// The id that was asked for, or that the ref names, once it is known.
    pub fn target(&self) -> Option<I> {
        if self.target == I::ZERO { self.session.target() } else { Some(self.target) }
    }

    /// As [`Session::full_name_bytes`].
    pub fn full_name_bytes(&self) -> Option<[&'a [u8]; 3]> {
        self.full_name
    }

    /// As [`Session::server_message`].
    pub fn server_message(&self) -> Option<&[u8]> {
        self.session.server_message()
    }

    pub(super) fn ids(&self) -> &[I] {
        self.ids.get(..self.listed).unwrap_or(&[])
    }

    /// Drops the packs so far, and goes on with no base.
    pub(super) fn start_again(&mut self, step: Step) {
        (self.step, self.answered, self.base, self.listed) = (step, false, None, 0);
        self.spooled = Spooled::default();
        self.rounds = 0;
    }

    fn question(&self) -> Result<Option<Session<'_, I>>, Error> {
        let (first, more) = self.ids().split_first().unwrap_or((&self.target, &[]));
        let (want, installed) = match self.step {
            Step::Nothing => return Ok(None),
            _ if self.answered => return Err(Misuse::Order.into()),
            Step::Ref => (self.want, self.installed),
            Step::Tree | Step::Objects => (Want::Id(*first), None),
            _ => (Want::Id(self.target), None),
        };
        let mut session = self.session.clone().then(want, installed)?;
        if matches!(self.step, Step::Commit | Step::Changes) {
            session.conversation.base = self.base;
        }
        Ok(Some(match self.step {
            Step::Ref => session.without_pack(),
            Step::Commit if self.base.is_some() => session.with_filter("blob:none")?,
            Step::Commit | Step::Tree => session.with_filter("tree:0")?,
            Step::Changes => session.also_having(self.ids()),
            Step::Objects => session.also_wanting(more),
            Step::Everything | Step::Nothing => session,
        }))
    }

    /// Takes the outcome of a question, and tells whether a pack has come.
    fn take<R, W: Scratch>(
        &mut self,
        conversation: Conversation<I>,
        result: Result<Fetched<I>, DownloadError<R, DriverError<W::Error>>>,
        writer: &PackWriter<'_, W>,
        can_reconnect: bool,
    ) -> Result<bool, DownloadError<R, W::Error>> {
        self.session.conversation = conversation;
        if self.step == Step::Ref {
            self.full_name = self.session.full_name_bytes();
        }
        match result {
            Ok(Fetched::UpToDate) => self.step = Step::Nothing,
            Ok(Fetched::Listed(target)) => self.begin(target, can_reconnect),
            Ok(Fetched::Pack(_)) => {
                writer.add_to(&mut self.spooled);
                self.answered = true;
            }
            // A server may refuse a filter or an id, whatever it has offered.
            Err(error)
                if matches!(error.kind(), ErrorKind::Server | ErrorKind::NotAdvertised)
                    && !matches!(self.step, Step::Ref | Step::Everything)
                    && can_reconnect =>
            {
                self.start_again(Step::Everything);
            }
            Err(error) => return Err(writer.explain(error)),
        }
        Ok(self.answered)
    }

    fn begin(&mut self, target: I, can_reconnect: bool) {
        let offers = |what| self.session.server().is_some_and(|server| server.offers(what));
        // In the old protocols a connection ends with its pack.
        let repeats =
            can_reconnect || self.session.server().is_some_and(|it| it.has(server::VERSION_2));
        self.takes_ids = repeats && offers(Capability::AnyId);
        self.filters = self.takes_ids && offers(Capability::Filter);
        self.target = target;
        self.step = match self.base {
            _ if self.filters => Step::Commit,
            Some(_) if repeats => Step::Changes,
            _ => Step::Everything,
        };
    }
}
