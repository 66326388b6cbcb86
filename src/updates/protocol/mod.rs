//! The client's side of Git's fetch protocol, as a state machine, and what carries it.

pub(crate) mod body;
pub(crate) mod conversation;
mod depth;
pub(crate) mod download;
#[cfg(feature = "embedded-storage")]
pub(crate) mod local_file;
pub(crate) mod old;
pub(crate) mod pkt;
pub(crate) mod reply;
pub(crate) mod request;
pub(crate) mod server;
pub(crate) mod session;
pub(crate) mod transport;
pub(crate) mod want;

pub use conversation::{Event, Fetched};
pub use depth::DeepRequest;
pub use download::DownloadError;
pub use request::Request;
pub use server::{Capability, Server};
pub use session::Session;
#[cfg(feature = "async")]
pub use transport::AsyncTransport;
pub use transport::{Daemon, Transport};
pub use want::Want;
