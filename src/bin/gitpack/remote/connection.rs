//! What `ureq` connects with. Its own TLS takes no self-signed server, and no setting for a proxy.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rustls::{ClientConnection, Stream};
use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, LazyBuffers};
use ureq::unversioned::transport::{NextTimeout, Transport, TransportAdapter};

use super::tls::Tls;

/// Interim replies, trailers and empty blocks can go on for ever. They are given up after this much.
const MAX_IDLE_INPUT: usize = 4 << 20;

/// The last step in making a connection.
#[derive(Debug)]
pub struct Finish {
    /// For whom the socket leads to: the proxy if there is one, or else the server.
    pub first_hop: Option<Tls>,
    pub beyond_proxy: Option<Tls>,
    /// The bytes that have come since the caller, which clears this, last got any.
    pub idle_input: Arc<AtomicUsize>,
}

impl<In: Transport> Connector<In> for Finish {
    type Out = Connection;

    fn connect(
        &self,
        to: &ConnectionDetails,
        below: Option<In>,
    ) -> Result<Option<Connection>, Error> {
        let Some(below) = below else { return Ok(None) };
        let tls = if to.config.proxy().is_some() { &self.beyond_proxy } else { &self.first_hop };
        let host = to.uri.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let start = |tls: Tls| -> io::Result<_> {
            let name = host.try_into().map_err(io::Error::other)?;
            Ok((ClientConnection::new(tls.config.clone(), name).map_err(io::Error::other)?, tls))
        };
        Ok(Some(Connection {
            below: TransportAdapter::new(Box::new(below), to.current_time.clone()),
            tls: tls.clone().map(start).transpose()?,
            buffers: LazyBuffers::new(to.config.input_buffer_size(), 16 << 10),
            idle_input: self.idle_input.clone(),
        }))
    }
}

pub struct Connection {
    below: TransportAdapter,
    tls: Option<(ClientConnection, Tls)>,
    buffers: LazyBuffers,
    idle_input: Arc<AtomicUsize>,
}

impl Transport for Connection {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        self.below.set_timeout(timeout);
        let output = &self.buffers.output()[..amount];
        let Some((state, tls)) = &mut self.tls else { return Ok(self.below.write_all(output)?) };
        // A failure to write shows in the read that follows, where the server may have said why.
        Ok(Stream::new(state, &mut self.below).write_all(output).map_err(|it| tls.reword(it))?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.below.set_timeout(timeout);
        let (below, room) = (&mut self.below, self.buffers.input_append_buf());
        let len = match &mut self.tls {
            Some((state, tls)) => {
                Stream::new(state, below).read(room).map_err(|it| tls.reword(it))?
            }
            None => below.read(room)?,
        };
        if room.is_empty() || self.idle_input.fetch_add(len, Relaxed) > MAX_IDLE_INPUT {
            return Err(io::Error::other("the reply goes on for too long without content").into());
        }
        self.buffers.input_appended(len);
        Ok(len > 0)
    }

    fn is_open(&mut self) -> bool {
        self.below.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        self.tls.is_some()
    }
}

impl std::fmt::Debug for Connection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.below.get_ref().fmt(f)
    }
}

/// As in curl and RFC 6761, no name server has a say in these.
pub fn is_localhost(host: &str) -> bool {
    host.trim_end_matches('.')
        .rsplit('.')
        .next()
        .is_some_and(|it| it.eq_ignore_ascii_case("localhost"))
}

#[derive(Debug)]
pub struct Names;

impl Resolver for Names {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        limit: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, Error> {
        let mut uri = uri.clone();
        if let Some(host) = uri.host().filter(|host| is_localhost(host)) {
            uri =
                uri.to_string().replacen(host, "localhost", 1).parse().map_err(io::Error::other)?;
        }
        let mut found = DefaultResolver::default().resolve(&uri, config, limit)?;
        // They are tried in turn. A network without IPv4 says so at once; one may just drop IPv6.
        found.sort_by_key(SocketAddr::is_ipv6);
        Ok(found)
    }
}
