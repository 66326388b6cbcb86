//! The file of trusted keys that `--signers` names.
//!
//! ```text
//! # a comment
//! TYPE BASE64 [COMMENT]                                   as in a .pub file
//! PRINCIPALS [OPTION[,OPTION]...] TYPE BASE64 [COMMENT]   as in git's allowed_signers
//! ```
//!
//! A key with a condition that is not enforced here is left out, and never trusted without it. No
//! message quotes a line, since the file may be a private key.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::UTF_8;
use gitpack::sshsig::{PublicKey, Refusal};
use wildmatch::WildMatch;

use crate::output;

/// What a line holds that is none of ours, and what to say of it.
const OTHER_FORMS: [(&str, &str); 7] = [
    ("\0", "it has zero bytes, as where UTF-16 is added to UTF-8; save the file in one encoding"),
    ("PRIVATE KEY-----", "this is a private key; give the .pub file"),
    ("PuTTY-User-Key-File", "this is a private key; give the line that `puttygen -L` prints"),
    ("BEGIN SSH2 PUBLIC KEY", "this is a key in the form of RFC 4716; `ssh-keygen -i` converts it"),
    ("BEGIN PUBLIC KEY-----", "this is a key in PEM; `ssh-keygen -i -m PKCS8` converts it"),
    ("BEGIN CERTIFICATE-----", "X.509 certificates are not supported, only SSH keys"),
    ("BEGIN PGP ", "OpenPGP keys are not supported, only SSH keys"),
];

/// The keys and authorities that may vouch for a release: at least one. Any other key in the file
/// gets a warning.
pub fn read(path: &Path) -> Result<Vec<PublicKey>> {
    let bytes = std::fs::read(path).with_context(|| path.display().to_string())?;
    // A byte-order mark can choose UTF-16. Bytes that are no text can only matter in a comment.
    let (text, encoding, _) = UTF_8.decode(&bytes);
    let read_as =
        if encoding == UTF_8 { String::new() } else { format!(", read as {}", encoding.name()) };
    let (mut keys, mut left_out) = (Vec::new(), Vec::<(PublicKey, &str)>::new());
    let text = text.replace("\r\n", "\n");
    for (number, line) in (1..).zip(text.split(['\r', '\n'])) {
        // Files that were joined have a byte-order mark each.
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let place = format!("{}: line {number}{read_as}", path.display());
        let Line { principals, key, objection } = parse(line).with_context(|| place.clone())?;
        let is_shadowed = |key: &PublicKey| {
            let first = left_out.iter().find(|(other, _)| {
                (other.as_bytes(), other.is_authority()) == (key.as_bytes(), key.is_authority())
            });
            first.is_some_and(|(_, theirs)| *theirs != principals)
        };
        let why = match (key, objection) {
            (Err(refusal), _) => refusal.message(),
            (Ok(key), Some(objection)) => {
                left_out.push((key, principals));
                objection
            }
            (Ok(key), None) if is_shadowed(&key) => {
                "git takes its principals from an earlier line, which is left out"
            }
            (Ok(key), None) => {
                keys.push(key);
                continue;
            }
        };
        output::warn(format_args!("{place}: the key is left out: {why}"));
    }
    ensure!(!keys.is_empty(), "{}: it has no key that may sign a release", path.display());
    Ok(keys)
}

struct Line<'a> {
    principals: &'a str,
    /// The key, or the name of its type if that is not supported.
    key: Result<PublicKey, Refusal>,
    /// Why the key is not to be used, if it is not.
    objection: Option<&'static str>,
}

fn parse(line: &str) -> Result<Line<'_>> {
    if let Some((_, message)) = OTHER_FORMS.iter().find(|(mark, _)| line.contains(mark)) {
        bail!(message);
    }
    if line.starts_with("@revoked") || line.starts_with("@cert-authority") {
        bail!("this is a line of known_hosts; list only the keys and authorities that may sign");
    }
    let (mut fields, mut rest) = (Vec::new(), line);
    let mut key = loop {
        match PublicKey::parse(rest) {
            Err(Refusal::MalformedKey) if fields.len() < 2 && !rest.is_empty() => {
                fields.push(take_until(&mut rest, &[' ', '\t']));
                rest = rest.trim_start();
            }
            Err(Refusal::MalformedKey)
                if line.starts_with(['"', '\'']) && line.ends_with(['"', '\'']) =>
            {
                bail!("the whole line is in quotes; remove them")
            }
            Err(Refusal::MalformedKey) => {
                bail!("not a line of an SSH .pub file or of allowed_signers, or its key is damaged")
            }
            Err(refusal @ Refusal::PublishedKey) => bail!(refusal),
            key => break key,
        }
    };
    // The base64 of every key starts so.
    if rest.split_whitespace().skip(2).any(|word| word.starts_with("AAAA") && word.len() >= 68) {
        bail!("there are two keys; give each a line");
    }
    let (principals, options) = match fields[..] {
        [principals, options] => (principals, options),
        // With the principals forgotten, a condition must not pass for them.
        [only] if only.split(',').any(|it| it.eq_ignore_ascii_case("cert-authority")) => {
            bail!("cert-authority needs the principal before it")
        }
        [only] if only.contains("=\"") => ("*", only),
        [principals] => (principals, ""),
        _ => ("*", ""),
    };
    let principals = unquote(principals).unwrap_or(principals);
    ensure!(!principals.contains('"'), "quotes must be around all of the principals");
    let Options { is_authority, mut objection } = parse_options(options)?;
    if is_authority {
        // The command reads one file, once.
        key = key.map(|key| key.authority_matching(principals.to_owned().leak(), is_found_by_git));
    } else if !entries(principals).any(|it| matches_list(principals, it.as_bytes())) {
        // Git tries each pattern as the signer's name.
        objection = Some("it is for no principal");
    }
    Ok(Line { principals, key, objection })
}

#[derive(Default)]
struct Options {
    is_authority: bool,
    objection: Option<&'static str>,
}

fn parse_options(mut text: &str) -> Result<Options> {
    ensure!(!text.ends_with(','), "the options end with a comma");
    let (mut options, mut has_namespaces) = (Options::default(), false);
    while !text.is_empty() {
        let option = take_until(&mut text, &[',']);
        let (name, value) = option.split_once('=').map_or((option, None), |(n, v)| (n, Some(v)));
        match (&*name.to_ascii_lowercase(), value) {
            ("cert-authority", None) => options.is_authority = true,
            ("namespaces", value) => {
                let list = value.and_then(unquote).filter(|list| !list.contains('"'));
                let list = list.context("the namespaces must be in double quotes")?;
                ensure!(!has_namespaces, "the namespaces are given twice");
                has_namespaces = true;
                if !matches_list(list, b"git") {
                    options.objection = Some("git is not among its namespaces");
                }
            }
            ("valid-after" | "valid-before", _) => {
                options.objection = Some(
                    "valid-after and valid-before are not enforced; to trust it at any date, drop them",
                );
            }
            _ => bail!("an option is unknown; principals with a blank need double quotes"),
        }
    }
    Ok(options)
}

fn unquote(text: &str) -> Option<&str> {
    text.strip_prefix('"')?.strip_suffix('"')
}

/// Takes what comes before the first of `ends` that is outside double quotes, and drops that too.
fn take_until<'a>(text: &mut &'a str, ends: &[char]) -> &'a str {
    let (mut quoted, mut escaped) = (false, false);
    let is_end = |c| {
        quoted ^= c == '"' && !escaped;
        escaped = c == '\\';
        !quoted && ends.contains(&c)
    };
    let taken;
    (taken, *text) = text.split_once(is_end).unwrap_or((text, ""));
    taken
}

/// The patterns of a list as git looks for a signer's name: up to the first that is empty.
fn entries(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').take_while(|pattern| !pattern.is_empty())
}

/// Whether git finds a certificate's `principal` by an authority's `list`, and then accepts it.
fn is_found_by_git(list: &str, principal: &[u8]) -> bool {
    entries(list).any(|pattern| matches(pattern, principal)) && matches_list(list, principal)
}

/// Whether a pattern of the list matches `name`, and none after a `!` does.
fn matches_list(list: &str, name: &[u8]) -> bool {
    let matching = list.split(',').filter(|it| matches(it.strip_prefix('!').unwrap_or(it), name));
    let mut matching = matching.peekable();
    matching.peek().is_some() && matching.all(|pattern| !pattern.starts_with('!'))
}

fn matches(pattern: &str, name: &[u8]) -> bool {
    // To OpenSSH a `?` is one byte.
    let bytewise = |text: &[u8]| text.iter().copied().map(char::from).collect::<String>();
    WildMatch::new(&bytewise(pattern.as_bytes())).matches(&bytewise(name))
}
