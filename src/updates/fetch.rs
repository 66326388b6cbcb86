//! Fetching one commit from a stock Git server, and installing it, with no heap.
//!
//! 1. A [`Session`] asks the server for what a ref has and the installed commit lacks, and hands
//!    the pack to a spool. It does no I/O itself: a [`Transport`] carries it, or your own loop.
//! 2. An [`Installer`] indexes the pack against the active one of two [`Slots`], asks for approval,
//!    and writes the whole new version to the other.
//! 3. A [`Slot`] gives the image and the other files in place, and [`Slots::changes`] tells which
//!    were added, changed and removed.
//!
//! A [`DirectoryFetch`] does the first step for one directory of the commit.
//!
//! Ids show that bytes are intact, not who sent them. So an installer is made with the
//! [signers](Installer::new) that it trusts, or with an [approval](Installer::approved_by).
//!
//! ```
//! use gitpack::fetch::{Daemon, Fetched, Session};
//! use gitpack::{Error, Sha1Id};
//!
//! fn download(
//!     socket: impl embedded_io::Read + embedded_io::Write,
//!     spool: impl embedded_io::Write,
//!     installed: Option<Sha1Id>,
//! ) -> Result<Fetched<Sha1Id>, Error> {
//!     let mut server = Daemon::new(socket, "git.example.com", "/releases.git");
//!     let mut session = Session::new("main", installed)?;
//!     Ok(session.download(&mut server, spool, &mut [0; 256])?)
//! }
//! ```

pub use super::install::*;
#[cfg(feature = "async")]
pub use super::protocol::AsyncTransport;
#[cfg(feature = "embedded-storage")]
pub use super::protocol::local_file::LocalFile;
pub use super::protocol::{
    Capability, Daemon, DeepRequest, DownloadError, Event, Fetched, Request, Server, Session,
    Transport, Want,
};
