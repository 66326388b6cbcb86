//! Which login a server is given: the URL's, one from `.netrc`, or one that a program supplies.

use std::collections::VecDeque;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;

use super::url::Url;
use super::words::conceal;

/// The `Authorization` for a login, which no message shows from then on.
fn basic(user: &[u8], password: &[u8]) -> String {
    let pair = [user, b":", password].concat();
    let encoded = BASE64_STANDARD.encode(&pair);
    // Hosts take a token as the user too. Beside it stands no password, or one such as `x`.
    let token = if password.is_empty() || user.len() >= 20 { user } else { b"" };
    [encoded.trim_end_matches('=').as_bytes(), token, password, &pair]
        .into_iter()
        .for_each(conceal);
    format!("Basic {encoded}")
}

/// The `Authorization` for the login that a URL has.
pub fn of_url(url: &Url) -> Option<String> {
    let login = url.login.as_ref()?;
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let [user, password] = [user, password].map(|it| Vec::from_iter(percent_decode_str(it)));
    Some(basic(&user, &password))
}

/// The logins to try on one server, each once for a request.
pub struct Logins {
    /// Values of `Authorization`, of which the first is the current one.
    all: VecDeque<Option<String>>,
    refusals: usize,
    may_ask: bool,
    user: Option<String>,
}

impl Logins {
    /// If `unasked`, the URL's login goes first: that saves a request, and some hosts answer 404
    /// without. None is tried as well, so a stale token does not bar a public repository.
    /// The `default` entry of `.netrc` counts only if `is_chosen`, by the user and not by a server.
    pub fn new(url: &Url, unasked: bool, is_chosen: bool) -> Self {
        let may_ask = url.login.as_ref().is_none_or(|login| !login.contains(':'));
        let user = url.login.as_ref().map(|it| percent_decode_str(it).decode_utf8_lossy().into());
        let stored = may_ask.then(|| netrc(&url.host, user.as_ref(), is_chosen)).flatten();
        let all = match stored.or_else(|| of_url(url)) {
            None => vec![None],
            login if unasked && user.is_some() => vec![login, None],
            login => vec![None, login],
        };
        Self { all: all.into(), refusals: 0, may_ask, user }
    }

    pub fn current(&self) -> Option<&str> {
        self.all.front()?.as_deref()
    }

    /// Another request, or another path, may take a login that was refused.
    pub fn renew(&mut self) {
        self.refusals = 0;
    }

    /// Moves on from the one that was refused, and says whether there is another. The last comes
    /// from `GIT_ASKPASS`. Such programs tell the two questions apart by git's wording.
    pub fn advance(&mut self, Url { scheme, authority, .. }: &Url) -> Result<bool> {
        self.all.rotate_left(1);
        self.refusals += 1;
        let program = env::var_os("GIT_ASKPASS").filter(|it| !it.is_empty() && self.may_ask);
        if let Some(program) = program.filter(|_| self.refusals == self.all.len()) {
            let ask = |question: String| {
                let name = format!("GIT_ASKPASS: {}", program.display());
                let output = Command::new(&program).arg(question).stderr(Stdio::inherit()).output();
                let output = output.context(name.clone())?;
                ensure!(output.status.success(), "{name}: {}", output.status);
                Ok(output.stdout.into_iter().take_while(|byte| !b"\r\n".contains(byte)).collect())
            };
            let user = match self.user.take() {
                Some(user) => user.into_bytes(),
                None => ask(format!("Username for '{scheme}://{authority}': "))?,
            };
            let account = format!("{scheme}://{}@{authority}", user.escape_ascii());
            let password = ask(format!("Password for '{account}': "))?;
            self.all.push_front(Some(basic(&user, &password)));
            self.may_ask = false;
        }
        Ok(self.refusals < self.all.len())
    }
}

/// The first entry of `~/.netrc` that has a password and is for this host, and for `user` if given.
fn netrc(host: &str, user: Option<&String>, takes_default: bool) -> Option<String> {
    let home = env::var_os("HOME").or_else(|| env::var_os("USERPROFILE"))?;
    let read = |name| fs::read(Path::new(&home).join(name)).ok();
    let bytes = read(".netrc").or_else(|| read("_netrc").filter(|_| cfg!(windows)))?;
    let text = encoding_rs::UTF_8.decode(&bytes).0;
    let (mut rest, mut entries) = (&*text, Vec::new());
    while let Some(keyword) = word(&mut rest) {
        match (&*keyword.to_ascii_lowercase(), entries.last_mut()) {
            ("machine", _) => {
                let is_ours = word(&mut rest).is_some_and(|name| name.eq_ignore_ascii_case(host));
                entries.push((is_ours, user.cloned(), None));
            }
            ("default", _) => entries.push((takes_default, user.cloned(), None)),
            ("login", Some((_, login, _))) => *login = word(&mut rest),
            ("password", Some((_, _, password))) => *password = word(&mut rest),
            ("account", _) => _ = word(&mut rest),
            // A macro ends at an empty line.
            ("macdef", _) => while !line(&mut rest).trim().is_empty() {},
            (other, _) if other.starts_with('#') => _ = line(&mut rest),
            _ => {}
        }
    }
    entries.retain(|(is_ours, login, _)| *is_ours && (user.is_none() || user == login.as_ref()));
    let (login, password) = entries.into_iter().find_map(|it| Some((it.1, it.2?)))?;
    Some(basic(login.unwrap_or_default().as_bytes(), password.as_bytes()))
}

fn line<'a>(rest: &mut &'a str) -> &'a str {
    let (line, after) = rest.split_once('\n').unwrap_or((rest, ""));
    *rest = after;
    line
}

/// The next word, which may be in double quotes and then have escapes.
fn word(rest: &mut &str) -> Option<String> {
    let start = rest.trim_ascii_start();
    let Some(mut quoted) = start.strip_prefix('"').map(str::chars) else {
        let word = start.split_ascii_whitespace().next()?;
        *rest = &start[word.len()..];
        return Some(word.to_owned());
    };
    let mut word = String::new();
    while let Some(character) = Some(quoted.next()?).filter(|it| *it != '"') {
        word.push(if character == '\\' { quoted.next()? } else { character });
    }
    *rest = quoted.as_str();
    Some(word)
}
