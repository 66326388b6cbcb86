//! The file `DIR/.gitpack/state`: what DIR follows, and what was last put there.
//!
//! ```text
//! gitpack fetch 3 \n  FORMAT \n
//! source COMMIT:SUBDIR \0
//! ref FULL-NAME \0
//! signers \0                 if DIR has had --signers
//! date SECONDS KEY \0        what a signed release must reach, and who signed that
//! MODE ID STAMP PATH \0      for each file, link and directory
//! SHA-1 of all before it, in hexadecimal
//! ```
//!
//! After the format, version 1 has only a line with the commit's id, and version 2 one with the id
//! of SUBDIR's tree. Their files are listed in a slot alone.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use gitpack::fetch::SignedDate;
use gitpack::hash::{ObjectFormat, Sha1Dc};
use gitpack::object::Mode;
use gitpack::{Hasher, ObjectId};

const SIGNATURE: &str = "gitpack fetch ";
const CHECKSUM_LEN: usize = 40;
const DAMAGED: &str = "it is damaged; remove .gitpack to start afresh";

/// What belongs at one path.
#[derive(Clone, Debug, PartialEq)]
pub struct Item<I> {
    /// `Mode::Tree` for any directory, a submodule's too.
    pub mode: Mode,
    /// The id of the content as it is written, which attributes can make another than the blob's.
    pub id: I,
    /// How the file looked when it had that content. It only spares a poll the reading of the file.
    pub stamp: String,
}

impl<I: ObjectId> Item<I> {
    pub fn is_dir(&self) -> bool {
        self.mode == Mode::Tree
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.mode == other.mode && self.id == other.id
    }
}

/// By path, so that a directory comes before all that is in it.
pub type Files<I> = BTreeMap<Vec<u8>, Item<I>>;

#[derive(Debug, PartialEq)]
pub struct Record<I> {
    /// `COMMIT:SUBDIR`. It is empty if `files` is all that is known, as after an earlier version.
    pub source: Vec<u8>,
    /// The full name of the ref that was followed last, or nothing.
    pub full_name: Vec<u8>,
    pub had_signers: bool,
    /// Of the last release that was verified.
    pub date: Option<SignedDate>,
    pub files: Files<I>,
}

/// The file, as far as it can be read without knowing the type of its ids.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub version: u8,
    pub format: ObjectFormat,
    /// What tells this state from any other: the id of versions 1 and 2, or else the checksum.
    pub id: &'a str,
    fields: &'a [u8],
}

fn checksum(bytes: &[u8]) -> Result<String> {
    let mut hasher = Sha1Dc::new();
    hasher.update(bytes);
    Ok(hasher.finish()?.to_string())
}

impl<'a> Stored<'a> {
    /// `None` for the state of an earlier version that never came to have files.
    pub fn parse(text: &'a [u8]) -> Result<Option<Self>> {
        let after_signature = text.strip_prefix(SIGNATURE.as_bytes()).context(DAMAGED)?;
        let mut lines = after_signature.splitn(3, |byte| *byte == b'\n');
        let mut line = || lines.next().unwrap_or_default();
        let version = match line().trim_ascii_end() {
            [digit @ b'1'..=b'3'] => digit - b'0',
            other => bail!("version {} is not supported", other.escape_ascii()),
        };
        let format = ObjectFormat::from_name(line().trim_ascii_end()).context(DAMAGED)?;
        let rest = line();
        let (fields, id) = match version {
            1 | 2 if rest.is_empty() => return Ok(None),
            1 | 2 => (&[][..], rest.trim_ascii_end()),
            _ => rest.split_at(rest.len().checked_sub(CHECKSUM_LEN).context(DAMAGED)?),
        };
        let id = str::from_utf8(id).ok().context(DAMAGED)?;
        if version == 3 && id != checksum(&text[..text.len() - CHECKSUM_LEN])? {
            bail!(DAMAGED);
        }
        Ok(Some(Self { version, format, id, fields }))
    }

    /// The commit of version 1, or the tree of version 2.
    pub fn root<I: ObjectId>(&self) -> Result<I> {
        I::from_hex(self.id.as_bytes()).context(DAMAGED)
    }

    /// The content of version 3.
    pub fn record<I: ObjectId>(&self) -> Result<Record<I>> {
        let (mut record, mut files) = (Record::of(Files::new()), Vec::new());
        for field in self.fields.strip_suffix(b"\0").context(DAMAGED)?.split(|byte| *byte == 0) {
            if let Some(source) = field.strip_prefix(b"source ") {
                record.source = source.to_vec();
            } else if let Some(name) = field.strip_prefix(b"ref ") {
                record.full_name = name.to_vec();
            } else if field == b"signers" {
                record.had_signers = true;
            } else if let Some(date) = field.strip_prefix(b"date ") {
                record.date = Some(parse_date(date).context(DAMAGED)?);
            } else {
                files.push(parse_item(field).context(DAMAGED)?);
            }
        }
        record.files = files.into_iter().collect();
        Ok(record)
    }
}

fn parse_date(field: &[u8]) -> Option<SignedDate> {
    let (seconds, key) = str::from_utf8(field).ok()?.split_once(' ')?;
    Some(SignedDate::new(seconds.parse().ok()?, u32::from_str_radix(key, 16).ok()?.to_be_bytes()))
}

fn parse_item<I: ObjectId>(field: &[u8]) -> Option<(Vec<u8>, Item<I>)> {
    let mut words = field.splitn(4, |byte| *byte == b' ');
    let mode = Mode::from_bits(u32::from_str_radix(str::from_utf8(words.next()?).ok()?, 8).ok()?);
    let id = I::from_hex(words.next()?)?;
    let stamp = str::from_utf8(words.next()?).ok()?.to_owned();
    Some((words.next()?.to_vec(), Item { mode, id, stamp }))
}

impl<I: ObjectId> Record<I> {
    pub fn of(files: Files<I>) -> Self {
        Self { source: Vec::new(), full_name: Vec::new(), had_signers: false, date: None, files }
    }

    pub fn is_at(&self, commit: &I) -> bool {
        self.source.starts_with(format!("{commit}:").as_bytes())
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut text = format!("{SIGNATURE}3\n{}\n", I::FORMAT).into_bytes();
        let mut field = |words: &str, value: &[u8]| {
            text.extend([words.as_bytes(), value, b"\0"].concat());
        };
        field("source ", &self.source);
        field("ref ", &self.full_name);
        if self.had_signers {
            field("signers", b"");
        }
        if let Some(date) = self.date {
            let key = u32::from_be_bytes(date.signer());
            field(&format!("date {} {key:08x}", date.seconds()), b"");
        }
        for (path, Item { mode, id, stamp }) in &self.files {
            field(&format!("{:o} {id} {stamp} ", mode.bits()), path);
        }
        text.extend(checksum(&text)?.bytes());
        Ok(text)
    }
}
