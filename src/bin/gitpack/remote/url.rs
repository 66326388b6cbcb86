//! The URL of a repository, a redirect or a proxy, with its login kept apart.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use oxiri::{Iri, IriRef};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use ureq::http::Uri;

/// Besides all that is not ASCII, what a request's first line cannot hold.
const UNSAFE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

#[derive(Clone)]
pub struct Url {
    pub(super) scheme: &'static str,
    /// As it is written: `USER` or `USER:PASSWORD`, percent-encoded.
    pub(super) login: Option<String>,
    /// `HOST` or `HOST:PORT`.
    pub(super) authority: String,
    /// In lower case, and without brackets around an IPv6 address.
    pub(super) host: String,
    pub(super) port: u16,
    /// Percent-encoded, with the query. A repository's has no query, and no slash at its end.
    pub(super) target: String,
    /// A repository's path as `git daemon` takes it.
    pub(super) decoded_path: String,
}

impl Url {
    /// `schemes` has those that are allowed, each with its default port. No error repeats the
    /// text, which may hold a password.
    fn parse(text: &str, schemes: &[(&'static str, u16)]) -> Result<Self> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let Some(&(scheme, default)) = schemes.iter().find(|it| it.0.eq_ignore_ascii_case(scheme))
        else {
            let names: Vec<_> = schemes.iter().map(|it| format!("{}://", it.0)).collect();
            bail!("it must start with {}", names.join(" or "));
        };
        let rest = percent_encode(rest.as_bytes(), UNSAFE).to_string();
        let rest = rest.split('#').next().unwrap_or_default();
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (login, rest) = authority.rsplit_once('@').unzip();
        let authority = rest.unwrap_or(authority).trim_end_matches(':');
        let uri: Uri = authority.parse().ok().context("it names no host in ASCII")?;
        let host = uri.host().filter(|host| !host.is_empty()).context("it names no host")?;
        let port = uri.port_u16().or((authority == host).then_some(default));
        Ok(Self {
            scheme,
            login: login.map(str::to_owned),
            authority: authority.to_owned(),
            host: host.trim_matches(['[', ']']).to_ascii_lowercase(),
            port: port.context("its port is not a number up to 65535")?,
            target: target.to_owned(),
            decoded_path: String::new(),
        })
    }

    /// Parses what a user wrote. An `@` after the host ends a login that has a slash in it, whose
    /// rest would be shown and sent as the path. Only `example.com/@name` is taken for a name.
    pub(super) fn typed(text: &str, schemes: &[(&'static str, u16)]) -> Result<Self> {
        let rest = text.split_once("://").unwrap_or_default().1;
        let (host, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let names = if host.contains('.') { path.matches("/@").count() } else { 0 };
        let advice = "write a login's / as %2F, ? as %3F and # as %23, and a path's @ as %40";
        ensure!(path.matches('@').count() == names, advice);
        Self::parse(text, schemes)
    }

    /// That of a file on a web server, which may have a query.
    pub fn of_file(text: &str) -> Result<Self> {
        Self::typed(text, &[("http", 80), ("https", 443)])
    }

    /// Where a `Location` header in the reply for this URL leads.
    pub(super) fn join(&self, location: &[u8]) -> Result<Self> {
        let location = IriRef::parse_unchecked(percent_encode(location, UNSAFE).to_string());
        let joined = Iri::parse_unchecked(self.to_string()).resolve_unchecked(&location);
        Self::parse(&joined, &[("http", 80), ("https", 443)])
    }

    /// Whether both lead to the same server in the same way.
    pub(super) fn same_origin(&self, other: &Self) -> bool {
        (self.scheme, &self.host, self.port) == (other.scheme, &other.host, other.port)
    }
}

/// A repository's URL: `git://`, `http://` or `https://`.
impl FromStr for Url {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut url = Self::typed(text, &[("git", 9418), ("http", 80), ("https", 443)])?;
        ensure!(!url.target.contains('?'), "a repository's URL has no query");
        url.target = url.target.trim_end_matches('/').to_owned();
        if url.scheme == "git" {
            let path = percent_decode_str(&url.target).decode_utf8().ok();
            let path = path.filter(|path| !path.contains(char::is_control));
            url.decoded_path = path.context("its path is not printable UTF-8")?.into();
        }
        Ok(url)
    }
}

/// Without the login and the query, so that no message shows a password or a token.
impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = self.target.split('?').next().unwrap_or_default();
        write!(f, "{}://{}{path}", self.scheme, self.authority)
    }
}
