//! A web server, and the way there.

use embedded_nal_async::{Dns, TcpConnect};
use reqwless::client::{HttpClient, TlsConfig, TlsVerify};

use crate::Failure;
use crate::place::is_https;

/// A repository or a standalone file on a web server.
pub struct Remote<'a, T, D> {
    /// Time-outs are its sockets' business.
    pub tcp: &'a T,
    pub dns: &'a D,
    /// Such as `https://example.com/acme/firmware.git`.
    pub url: &'a str,
    /// A user, and a password or token: at most 127 bytes together. It goes only to the server of `url`,
    /// and only over TLS or to 127.0.0.1.
    pub login: Option<(&'a str, &'a str)>,
    /// An `https` URL needs it.
    pub tls: Option<Tls<'a>>,
    /// Room for all the headers of a reply. 1 KiB is enough for Gitea.
    pub headers: &'a mut [u8],
}

/// What TLS 1.3 takes.
///
/// `embedded-tls` 0.18 holds the host's name against the certificate's common name. It checks no dates, and
/// lets any certificate sign a further one. So trust an authority that certifies only your own servers.
pub struct Tls<'a> {
    /// Its certificate, in DER.
    pub authority: &'a [u8],
    /// The chip's random numbers. Each connection takes a new seed, or all would have the same keys.
    pub random: &'a mut dyn FnMut() -> u64,
    /// A server may send records of up to 16,640 bytes.
    pub received: &'a mut [u8; 16_640],
    pub sent: &'a mut [u8; 1024],
}

impl<T: TcpConnect, D: Dns> Remote<'_, T, D> {
    /// A client for one connection to `url`, and the room for its reply's headers.
    pub(crate) fn client(
        &mut self,
        url: &str,
    ) -> Result<(HttpClient<'_, T, D>, &mut [u8]), Failure> {
        let client = match &mut self.tls {
            Some(tls) => {
                let verify = TlsVerify::Certificate { ca: tls.authority, cert: None, key: None };
                let config = TlsConfig::new((tls.random)(), tls.received, tls.sent, verify);
                HttpClient::new_with_tls(self.tcp, self.dns, config)
            }
            // `reqwless` would speak to the server in the clear.
            None if is_https(url) => return Err(Failure::NeedsTls),
            None => HttpClient::new(self.tcp, self.dns),
        };
        Ok((client, self.headers))
    }
}
