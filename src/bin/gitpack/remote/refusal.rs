//! A request's failure as a value, from which a caller can tell "try later" from "no".

use std::fmt;
use std::io::Read;

use encoding_rs::{Encoding, UTF_8};
use ureq::http::{Response, StatusCode};

use super::client::Content;
use super::words::excerpt;

/// How much of a refusal's body is read.
const MAX_TEXT: u64 = 16 << 10;

/// What the `io::Error` of a failed request holds. Its cause may be a [`Refusal`].
#[derive(Debug)]
pub struct Failure(pub anyhow::Error);

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}", self.0)
    }
}

impl std::error::Error for Failure {}

/// A reply whose status is not that of success.
#[derive(Debug)]
pub struct Refusal {
    pub status: StatusCode,
    /// The seconds that `Retry-After` asks for.
    pub retry_after: Option<u32>,
    takes_basic: bool,
    said: String,
}

impl Refusal {
    /// As in git, only a body in plain text is shown.
    pub fn read(reply: &Response<Content>, body: impl Read) -> Self {
        let (mut text, Content { kind, charset }) = (Vec::new(), reply.body());
        // The status is the error. What came before the body broke off is still of use.
        _ = body.take(if kind == "text/plain" { MAX_TEXT } else { 0 }).read_to_end(&mut text);
        let said =
            excerpt(&Encoding::for_label(charset.as_bytes()).unwrap_or(UTF_8).decode(&text).0);
        let values = |name| {
            reply.headers().get_all(name).iter().map(|it| it.as_bytes().escape_ascii().to_string())
        };
        let challenges = Vec::from_iter(values("www-authenticate")).join(",").to_lowercase();
        let takes_basic =
            challenges.is_empty() || challenges.split(',').any(|it| it.trim().starts_with("basic"));
        let retry_after = values("retry-after").find_map(|it| it.parse().ok());
        Self { status: reply.status(), retry_after, takes_basic, said }
    }

    pub fn wants_login(&self) -> bool {
        self.status == StatusCode::UNAUTHORIZED && self.takes_basic
    }

    /// Whether the same request may succeed later.
    pub fn may_pass(&self) -> bool {
        self.status == StatusCode::TOO_MANY_REQUESTS || self.status.is_server_error()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let advice = match (self.status.as_u16(), self.retry_after) {
            (300..=399, _) => ": only a session's first request may be redirected, with a Location",
            (401, _) if self.takes_basic => {
                ": give a login that the server accepts, as USER:TOKEN@HOST"
            }
            (401, _) => ": the server takes no Basic login, and no other kind is supported",
            (407, _) => ": give a Basic login that the proxy accepts, as USER:PASSWORD@PROXY",
            (_, Some(seconds)) => &format!(": try again in {seconds} s"),
            _ => "",
        };
        let reason = self.status.canonical_reason().unwrap_or("Error");
        write!(f, "HTTP {} {reason}{advice}", self.status.as_u16())?;
        if self.said.is_empty() { Ok(()) } else { write!(f, "; the server says: {}", self.said) }
    }
}
