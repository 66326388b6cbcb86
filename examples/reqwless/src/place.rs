//! Where the repository or the file is after redirects, and who may see the login.

use gitpack::fetch::Request;
use heapless::{String, format};

use crate::Failure;

const LONGEST_URL: usize = 384;
const MOST_REDIRECTS: u8 = 5;

pub(crate) fn is_https(url: &str) -> bool {
    url.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"))
}

/// The scheme, the host and the port.
pub(crate) fn origin(url: &str) -> &str {
    url.match_indices('/').nth(2).map_or(url, |(end, _)| &url[..end])
}

/// It lasts for one update, so a redirect that was temporary does no harm.
pub(crate) struct Place {
    url: String<LONGEST_URL>,
    redirects: u8,
}

impl Place {
    pub(crate) fn new(url: &str) -> Result<Self, Failure> {
        Ok(Self {
            url: url.trim_end_matches('/').try_into().or(Err(Failure::LongUrl))?,
            redirects: 0,
        })
    }

    pub(crate) fn url_for(&self, request: &Request) -> Result<String<LONGEST_URL>, Failure> {
        format!("{}{}", self.url, request.path()).or(Err(Failure::LongUrl))
    }

    /// The `login` for the URL that was `given`, if it is to be sent here.
    pub(crate) fn login<L>(&self, given: &str, login: Option<L>) -> Result<Option<L>, Failure> {
        let login = login.filter(|_| origin(&self.url) == origin(given));
        let is_local = nourl::Url::parse(given).is_ok_and(|url| url.host() == "127.0.0.1");
        if login.is_some() && !is_https(given) && !is_local {
            Err(Failure::NeedsTls)
        } else {
            Ok(login)
        }
    }

    /// Takes the redirect of a request for this `path`.
    pub(crate) fn follow(&mut self, location: &str, path: &str) -> Result<(), Failure> {
        let origin = if location.starts_with('/') { origin(&self.url) } else { "" };
        let rest = location.strip_suffix(path).ok_or(Failure::Redirect)?;
        let url: String<LONGEST_URL> = format!("{origin}{rest}").or(Err(Failure::LongUrl))?;
        let is_plain_text = url.bytes().all(|byte| byte.is_ascii_graphic());
        if self.redirects == MOST_REDIRECTS
            || !is_plain_text
            || is_https(&self.url) && !is_https(&url)
        {
            return Err(Failure::Redirect);
        }
        self.redirects += 1;
        self.url = url;
        Ok(())
    }
}
