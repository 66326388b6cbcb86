//! The two files whose content `git fsck` looks at: `.gitattributes` and `.gitmodules`.
//!
//! Git's rules for a submodule's URL differ by version, so these refuse a little more than any does.

use crate::basics::error::Misuse;
use crate::formats::config::{self, Setting};
use crate::formats::object::names::{ATTRIBUTES, MODULES};
use crate::formats::object::split_at_byte;

const LARGEST: usize = 100 << 20;
const LONGEST_ATTRIBUTES_LINE: usize = 2047;

/// Checks that git takes `content` for a plain file of this `name`.
pub(super) fn check(name: &[u8], content: &[u8]) -> Result<(), Misuse> {
    let is_sound = (!ATTRIBUTES.matches(name) || are_attributes(content))
        && (!MODULES.matches(name) || are_modules(content));
    if is_sound { Ok(()) } else { Err(Misuse::GitFile) }
}

fn are_attributes(text: &[u8]) -> bool {
    text.len() <= LARGEST
        && text.split(|byte| *byte == b'\n').all(|line| line.len() <= LONGEST_ATTRIBUTES_LINE)
}

fn are_modules(text: &[u8]) -> bool {
    if text.len() > LARGEST || text.contains(&0) {
        return false;
    }
    let (settings, fault) = config::parse(text);
    fault.is_none() && settings.iter().all(is_harmless)
}

/// Whether a setting can neither lead out of the repository nor run a command.
fn is_harmless(setting: &Setting) -> bool {
    let Some((name, key)) =
        setting.name.strip_prefix("submodule.").and_then(|it| it.rsplit_once('.'))
    else {
        return true;
    };
    let value = setting.value.as_deref().unwrap_or_default();
    !name.is_empty()
        && name.split(['/', '\\']).all(|part| part != "..")
        && match key {
            "url" => is_url(value),
            "path" => !value.starts_with(b"-"),
            "update" => !value.starts_with(b"!"),
            _ => true,
        }
}

fn is_url(url: &[u8]) -> bool {
    let lower = url.to_ascii_lowercase();
    if url.starts_with(b"-") || url.contains(&b'\n') || lower.windows(3).any(|it| it == b"%0a") {
        return false;
    }
    for scheme in ["http:", "https:", "ftp:", "ftps:"] {
        match url.strip_prefix(scheme.as_bytes()) {
            Some([b':', inner @ ..]) => return is_web_url(&inner.to_ascii_lowercase()),
            Some([b'/', b'/', ..]) => return is_web_url(&lower),
            _ => {}
        }
    }
    // A relative URL that climbs out of its path must not go on with a host.
    let mut rest = url;
    let mut climbs = false;
    loop {
        rest = match rest {
            [b'.', b'/' | b'\\', rest @ ..] => rest,
            [b'.', b'.', b'/' | b'\\', rest @ ..] => {
                climbs = true;
                rest
            }
            _ => return !(climbs && matches!(rest, [b':' | b'/', ..])),
        };
    }
}

/// Whether a URL in lower case has a host, a usable port, whole escapes, and no `..` in its path.
fn is_web_url(url: &[u8]) -> bool {
    let Some(([b'a'..=b'z', scheme @ ..], [b'/', b'/', rest @ ..])) = split_at_byte(url, b':')
    else {
        return false;
    };
    let mut parts = rest.split(|byte| b"/?#".contains(byte));
    let authority = parts.next().unwrap_or_default();
    let place = split_at_byte(authority, b'@').map_or(authority, |(_, place)| place);
    let (host, port) = match place.iter().rposition(|byte| b":]".contains(byte)) {
        Some(at) if place[at] == b':' => (&place[..at], &place[at + 1..]),
        _ => (place, &[][..]),
    };
    let number = str::from_utf8(port).ok().and_then(|port| port.parse::<u16>().ok());
    let is_escape = |it: &[u8]| it.get(..2).is_some_and(|it| it.iter().all(u8::is_ascii_hexdigit));
    scheme.iter().all(u8::is_ascii_alphanumeric)
        && !matches!(host, [] | [b':', ..])
        && place.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-_[:]".contains(byte))
        && (port.is_empty() || number.is_some_and(|number| number > 0))
        && rest.split(|byte| *byte == b'%').skip(1).all(is_escape)
        && parts.all(|part| !matches!(part, b".." | b".%2e" | b"%2e." | b"%2e%2e"))
}
