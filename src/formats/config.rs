//! The syntax of git's `config` files.

use alloc::string::String;
use alloc::vec::Vec;

/// One setting. Without `=` it has no value, which means true.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    /// `section.key` or `section.subsection.key`, in lower case but for a quoted subsection.
    pub name: String,
    pub value: Option<Vec<u8>>,
}

/// The settings in `text` in their order and, if it is malformed, the offset at which they end.
pub fn parse(text: &[u8]) -> (Vec<Setting>, Option<usize>) {
    let mut rest = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    let (mut section, mut settings) = (String::new(), Vec::new());
    loop {
        rest = rest.trim_ascii_start();
        let offset = text.len() - rest.len();
        let parsed = match rest.first() {
            None => return (settings, None),
            Some(b'#' | b';') => {
                word(&mut rest, |byte| byte != b'\n');
                Some(())
            }
            Some(b'[') => header(&mut rest).map(|name| section = name),
            Some(_) => setting(&mut rest, &section).map(|setting| settings.push(setting)),
        };
        if parsed.is_none() {
            return (settings, Some(offset));
        }
    }
}

/// The next byte. CRLF is one line feed, and so is the end.
fn next(rest: &mut &[u8]) -> u8 {
    *rest = rest.strip_prefix(b"\r").filter(|it| it.starts_with(b"\n")).unwrap_or(rest);
    rest.split_off_first().copied().unwrap_or(b'\n')
}

/// Takes the bytes that `belong`, in lower case.
fn word(rest: &mut &[u8], belong: impl Fn(u8) -> bool) -> String {
    let (word, after) = rest.split_at(rest.iter().take_while(|byte| belong(**byte)).count());
    *rest = after;
    String::from_utf8_lossy(word).to_ascii_lowercase()
}

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r')
}

/// A section's name, with a dot after it.
fn header(rest: &mut &[u8]) -> Option<String> {
    next(rest);
    let mut name = word(rest, |byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
    if !word(rest, is_blank).is_empty() {
        (next(rest) == b'"').then_some(())?;
        let mut subsection = alloc::vec![b'.'];
        loop {
            let byte = match next(rest) {
                b'"' => break,
                b'\\' => next(rest),
                byte => byte,
            };
            subsection.push((byte != b'\n').then_some(byte)?);
        }
        name += &String::from_utf8_lossy(&subsection);
    }
    (next(rest) == b']' && !name.is_empty()).then(|| name + ".")
}

fn setting(rest: &mut &[u8], section: &str) -> Option<Setting> {
    rest.first().filter(|byte| byte.is_ascii_alphabetic())?;
    let key = word(rest, |byte| byte.is_ascii_alphanumeric() || byte == b'-');
    word(rest, |byte| byte == b' ' || byte == b'\t');
    let value = match next(rest) {
        b'\n' => None,
        b'=' => Some(value(rest)?),
        _ => return None,
    };
    Some(Setting { name: [section, &key].concat(), value })
}

fn value(rest: &mut &[u8]) -> Option<Vec<u8>> {
    // Blanks count only if more follows them, so the value ends at `kept`.
    let (mut value, mut kept, mut quoted) = (Vec::new(), 0, false);
    loop {
        match next(rest) {
            b'\n' if quoted => return None,
            b'\n' => break,
            b'#' | b';' if !quoted => {
                word(rest, |byte| byte != b'\n');
                break;
            }
            byte if is_blank(byte) && !quoted => {
                value.extend((!value.is_empty()).then_some(byte));
                continue;
            }
            b'"' => quoted = !quoted,
            b'\\' => match next(rest) {
                b'\n' => {}
                b'n' => value.push(b'\n'),
                b't' => value.push(b'\t'),
                b'b' => value.push(8),
                byte @ (b'"' | b'\\') => value.push(byte),
                _ => return None,
            },
            byte => value.push(byte),
        }
        kept = value.len();
    }
    value.truncate(kept);
    Some(value)
}
