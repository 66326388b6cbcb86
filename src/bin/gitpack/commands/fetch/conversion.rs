//! From a blob to the file that `git clone` writes, with no configuration.

use std::borrow::Cow;

use encoding_rs::Encoding;
use gitpack::ObjectId;

const IDENT: &str = "the attribute ident cannot be applied, since an $Id is expanded already";
const ENCODING: &str = "the attribute working-tree-encoding cannot be applied: \
                        the encoding is not supported, or the text does not fit it";

#[derive(Clone, Copy, PartialEq)]
pub enum LineEnds {
    AsStored,
    Crlf,
    /// `text=auto`: only in what looks like text, and has no CR yet.
    CrlfIfText,
}

pub struct Conversion {
    expands_id: bool,
    line_ends: LineEnds,
    /// In upper case, and with the hyphen that git lets `UTF-` go without.
    encoding: Option<String>,
}

impl Conversion {
    /// `None` if these attributes change no blob.
    pub fn new(expands_id: bool, line_ends: LineEnds, encoding: Option<&[u8]>) -> Option<Self> {
        let encoding = encoding.map(|name| String::from_utf8_lossy(name).to_ascii_uppercase());
        let encoding = encoding
            .map(|name| name.replace("UTF-", "UTF").replace("UTF", "UTF-"))
            .filter(|name| !["", "UTF-8"].contains(&name.as_str()));
        let changes = expands_id || line_ends != LineEnds::AsStored || encoding.is_some();
        changes.then_some(Self { expands_id, line_ends, encoding })
    }

    /// The file for the blob `id`, or why it cannot be made. What is borrowed is the blob itself.
    pub fn apply<'a>(
        &self,
        id: &impl ObjectId,
        blob: &'a [u8],
    ) -> Result<Cow<'a, [u8]>, &'static str> {
        let mut content =
            if self.expands_id { expand_id(id, blob)?.into() } else { Cow::from(blob) };
        if self.line_ends == LineEnds::Crlf
            || self.line_ends == LineEnds::CrlfIfText && is_text_without_cr(&content)
        {
            content = with_crlf(&content).into();
        }
        match &self.encoding {
            Some(name) if !content.is_empty() => Ok(encode(name, &content).ok_or(ENCODING)?.into()),
            _ => Ok(content),
        }
    }
}

fn expand_id(id: &impl ObjectId, mut rest: &[u8]) -> Result<Vec<u8>, &'static str> {
    let mut content = Vec::with_capacity(rest.len());
    while let Some(at) = rest.windows(4).position(|word| word == b"$Id$" || word == b"$Id:") {
        if rest[at + 3] == b':' {
            return Err(IDENT);
        }
        content.extend_from_slice(&rest[..at]);
        content.extend(format!("$Id: {id} $").bytes());
        rest = &rest[at + 4..];
    }
    content.extend_from_slice(rest);
    Ok(content)
}

/// Git takes content for text if it has no NUL, and at most one odd control character to 128 others.
fn is_text_without_cr(content: &[u8]) -> bool {
    // DOS ended a text file with Ctrl-Z.
    let content = content.strip_suffix(b"\x1a").unwrap_or(content);
    let is_odd = |byte: &&u8| byte.is_ascii_control() && !b"\n\t\x08\x0c\x1b".contains(byte);
    let odd = content.iter().filter(is_odd).count();
    let printable = content.iter().filter(|byte| **byte != b'\n').count() - odd;
    !content.contains(&0) && !content.contains(&b'\r') && odd <= printable / 128
}

fn with_crlf(content: &[u8]) -> Vec<u8> {
    let mut converted = Vec::with_capacity(content.len());
    for &byte in content {
        if byte == b'\n' && converted.last() != Some(&b'\r') {
            converted.push(b'\r');
        }
        converted.push(byte);
    }
    converted
}

fn encode(name: &str, content: &[u8]) -> Option<Vec<u8>> {
    let text = str::from_utf8(content).ok()?;
    let marked = || format!("\u{feff}{text}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| Some(text.encode_utf16().flat_map(bytes).collect());
    // `encoding_rs` writes no UTF-16. Without a byte order, the GNU C library takes the machine's.
    match name {
        "UTF-16" => utf16(&marked(), u16::to_ne_bytes),
        "UTF-16LE" => utf16(text, u16::to_le_bytes),
        "UTF-16BE" => utf16(text, u16::to_be_bytes),
        "UTF-16LE-BOM" => utf16(&marked(), u16::to_le_bytes),
        "UTF-16BE-BOM" => utf16(&marked(), u16::to_be_bytes),
        _ => {
            // An encoding with shift states has several spellings of one text.
            let encoding = Encoding::for_label(name.as_bytes())?;
            let (bytes, _, is_lossy) = encoding.encode(text);
            (encoding.is_ascii_compatible() && !is_lossy).then(|| bytes.into_owned())
        }
    }
}
