//! Why an update has failed.

use core::fmt;

use gitpack::ErrorKind;

/// Call [`update`](crate::update) again later.
#[derive(Debug)]
pub enum Failure {
    /// No reply has come, or the server's certificate is not trusted.
    Http(reqwless::Error),
    /// A status of 429 or 5xx. Wait for `seconds` at least, and longer after each failure.
    Busy {
        status: u16,
        seconds: u32,
    },
    /// Any other status that is no success. 401 asks for a login.
    Status(u16),
    /// There are over five redirects, or one leads from `https` to `http`, or to no repository.
    Redirect,
    LongUrl,
    /// The URL is `https` and there is no [`Tls`](crate::Tls), or a login would go over plain `http`.
    NeedsTls,
    /// The reply is not a Git server's, but perhaps a portal's login page.
    NotGit,
    /// The release, the flash or the reply's body is at fault.
    Update(gitpack::Error),
}

impl Failure {
    /// A busy server is asked the same again later. After a refusal the updater may ask in another way.
    pub(crate) fn kind(&self) -> ErrorKind {
        match *self {
            Self::Busy { seconds, .. } => ErrorKind::TryLater { seconds },
            _ => ErrorKind::Write,
        }
    }
}

/// Keeps the cause and the place, and drops the driver's own error.
impl<E> From<gitpack::Error<E>> for Failure {
    fn from(error: gitpack::Error<E>) -> Self {
        Self::Update(error.erase())
    }
}

impl From<reqwless::Error> for Failure {
    fn from(error: reqwless::Error) -> Self {
        Self::Http(error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Http(error) => write!(f, "no reply: {error}"),
            Self::Status(status) | Self::Busy { status, .. } => {
                write!(f, "the server answers with status {status}")
            }
            Self::Redirect => f.write_str("the server's redirect is not safe to follow"),
            Self::LongUrl => f.write_str("the URL is too long"),
            Self::NeedsTls => f.write_str("that URL or login needs TLS"),
            Self::NotGit => f.write_str("the reply is not a Git server's"),
            Self::Update(error) => error.fmt(f),
        }
    }
}

impl core::error::Error for Failure {}
