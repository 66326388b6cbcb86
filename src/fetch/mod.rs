//! Fetching one commit from a stock Git server.

mod pkt;
mod reply;
mod request;
mod session;
mod transport;
mod want;

pub use pkt::{Packet, PktDecoder};
pub use request::Request;
pub use session::{Event, Fetched, Session};
#[cfg(feature = "async")]
pub use transport::AsyncTransport;
pub use transport::{Daemon, Transport};
pub use want::Want;
