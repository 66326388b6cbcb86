//! The text of the server's three replies in protocol version 2, read word by word.
//!
//! ```text
//! advertisement   ["# service=git-upload-pack" line* flush] "version 2" capability* flush
//! ls-refs         (ID " " NAME [" peeled:" ID])* flush
//! fetch           ("shallow-info" line* delimiter)* "packfile" (band payload)* flush
//! ```
//!
//! Any line may be "ERR " and a message instead. What fits none of this goes to the
//! [`OldProtocols`], if the caller has turned them on.

use super::request::Spell;
use super::server::{self, Server};
use super::want::{NameMatch, is_ambiguous};
use crate::basics::hash::{ObjectFormat, ObjectId};
use crate::basics::source::after_prefix;

/// Longer than any word that we look into: `peeled:` and an id take 71 bytes.
const TEXT: usize = 160;

/// The rank of a ref that has not been seen.
pub(crate) const UNSEEN: u8 = u8::MAX;

/// Why a reply is refused. A byte is passed up with far less code than an `Error`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    PktLine,
    SideBand,
    Reply,
    TrailingBytes,
    UnsupportedServer,
    WrongObjectFormat,
    RefNotFound,
    AmbiguousRef,
    NotAdvertised,
    Server,
    TooManyLines,
    TooManyBytes,
    Truncated,
}

/// What the next line is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Start,
    /// After the comment that HTTP servers put first.
    Service,
    Version,
    Capabilities,
    OldRefs,
    Refs,
    SectionName,
    Section,
    Pack,
    OldShallows,
    OldAcks,
    /// A pack outside pkt-lines, which only the end of the input ends.
    OldBarePack,
    Done,
}

/// What the rest of the current line is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Line {
    /// No word has ended yet.
    New,
    Ignored,
    /// The server's last words.
    Fatal,
    /// The version's number.
    Version,
    Features,
    /// The name of the ref whose id is in `text`.
    RefName,
    /// More about the best ref so far.
    RefAttributes,
    Pack,
    Progress,
}

/// Versions 0 and 1. They are reached only through this table, so a program that does not turn
/// them on does not link them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OldProtocols<I> {
    /// Takes a word that version 2 has no place for, and the byte that ended it.
    pub(crate) word: fn(&mut Replies<I>, u8) -> Result<Line, Fault>,
    /// Takes such a flush, and says whether it ends an advertisement.
    pub(crate) flush: fn(&mut Replies<I>) -> Result<bool, Fault>,
    /// Looks at the byte that should begin a pkt-line.
    pub(crate) peek: fn(&mut Replies<I>, u8),
    pub(crate) fetch: Spell,
}

#[derive(Clone, Debug)]
// Thumb's short loads reach only the first 32 bytes, so the small fields come first.
#[repr(C)]
pub(crate) struct Replies<I> {
    pub(crate) phase: Phase,
    pub(crate) line: Line,
    /// Of the pattern under which `id` was found. The lowest wins, as in git.
    pub(crate) rank: u8,
    /// The ranks of all patterns under which the name was found.
    pub(crate) found: u8,
    /// The ranks that do not count.
    pub(crate) barred: u8,
    /// Whether `id` is settled: it was given, or the list of refs has ended.
    pub(crate) resolved: bool,
    /// Whether the server has advertised itself on this connection, and waits for a request.
    pub(crate) open: bool,
    /// Whether an old advertisement has `id` as a ref's tip.
    pub(crate) is_tip: bool,
    name: NameMatch,
    pub(crate) server: Server,
    pub(crate) old: Option<OldProtocols<I>>,
    pub(crate) id: I,
    /// What `id` names once tags are followed.
    pub(crate) peeled: I,
    /// The start of the current word, or of the server's message.
    pub(crate) text: heapless::Vec<u8, TEXT, u8>,
}

impl<I: ObjectId> Replies<I> {
    pub(crate) const fn new() -> Self {
        Self {
            phase: Phase::Start,
            line: Line::New,
            rank: UNSEEN,
            found: 0,
            barred: 0,
            resolved: false,
            open: false,
            is_tip: false,
            name: NameMatch::new(),
            server: Server::UNKNOWN,
            old: None,
            id: I::ZERO,
            peeled: I::ZERO,
            text: heapless::Vec::new(),
        }
    }

    /// Takes a piece of a line. `name` is the ref that is looked for.
    pub(crate) fn push(&mut self, name: &[u8], bytes: &[u8]) -> Result<(), Fault> {
        for &byte in bytes {
            let ends_word = match (self.line, byte) {
                (Line::Ignored, _) => break,
                (Line::Fatal, _) => false,
                (_, b' ' | b'\n' | 0) | (Line::RefName, b'^') => true,
                (Line::New, b'=') => self.is("fetch") || self.is("ls-refs"),
                // A dumb HTTP server starts with an id, which passes for a length that never ends.
                (_, b'\t') if self.phase == Phase::Start => return Err(Fault::UnsupportedServer),
                _ => false,
            };
            if ends_word {
                self.end_word(name, byte)?;
            } else if self.line == Line::RefName {
                self.name.push(name, byte);
            } else {
                _ = self.text.push(byte);
            }
        }
        Ok(())
    }

    pub(crate) fn end_line(&mut self, name: &[u8]) -> Result<(), Fault> {
        // A line need not end with a line feed, and an id alone on one is followed by no name.
        while self.line != Line::Fatal && !self.text.is_empty() {
            self.end_word(name, b'\n')?;
        }
        match self.line {
            Line::Fatal => Err(Fault::Server),
            Line::Version => Err(Fault::UnsupportedServer),
            _ => Ok(()),
        }
    }

    /// Says whether the flush ends the reply.
    pub(crate) fn flush(&mut self) -> Result<bool, Fault> {
        let lists_refs = self.phase != Phase::Capabilities;
        match self.phase {
            Phase::Service => {
                self.phase = Phase::Version;
                return Ok(false);
            }
            Phase::Pack => {
                // In the old protocols the pack is a connection's last word.
                self.open &= self.server.has(server::VERSION_2 | server::STATELESS);
                return Ok(true);
            }
            Phase::Refs => {}
            phase => {
                if phase == Phase::Capabilities {
                    let can_resolve = self.resolved || self.server.has(server::LS_REFS);
                    if !self.server.has(server::VERSION_2) || !can_resolve {
                        return Err(Fault::UnsupportedServer);
                    }
                } else if !(self.old.ok_or(self.misfit())?.flush)(self)? {
                    return Ok(false);
                }
                if self.server.object_format() != I::FORMAT {
                    return Err(Fault::WrongObjectFormat);
                }
                self.server.0 |= server::KNOWN;
                self.open = true;
            }
        }
        if lists_refs && !self.resolved {
            if self.rank == UNSEEN || is_ambiguous(self.found) {
                // The reply is whole, so the connection can take another question.
                self.phase = Phase::Done;
                return Err(if self.found == 0 { Fault::RefNotFound } else { Fault::AmbiguousRef });
            }
            self.resolved = true;
        }
        Ok(true)
    }

    fn end_word(&mut self, name: &[u8], end: u8) -> Result<(), Fault> {
        self.line = match self.line {
            Line::New if self.is("ERR") => Line::Fatal,
            Line::New => self.first_word(end)?,
            Line::Version if self.is("2") => {
                self.phase = Phase::Capabilities;
                Line::Ignored
            }
            Line::Features if self.phase == Phase::Capabilities => self.fetch_feature(),
            Line::Version | Line::Features => self.old_word(end)?,
            Line::RefName => {
                let line = self.end_name(name, end)?;
                if self.phase == Phase::Refs && end != 0 { line } else { self.old_word(end)? }
            }
            Line::RefAttributes => {
                if let Some(hex) = self.after("peeled:") {
                    self.peel(hex.len())?;
                }
                Line::RefAttributes
            }
            line => line,
        };
        if self.line != Line::RefName {
            self.text.clear();
        }
        Ok(())
    }

    fn first_word(&mut self, end: u8) -> Result<Line, Fault> {
        match self.phase {
            Phase::Start if self.is("#") => {
                self.server.0 |= server::STATELESS;
                self.phase = Phase::Service;
            }
            Phase::Start | Phase::Version if self.is("version") => return Ok(Line::Version),
            // Over `git://` a greeting went in place of the request to a remembered server.
            Phase::Refs if !self.open && self.is("version") => {
                self.server = Server::UNKNOWN;
                return Ok(Line::Version);
            }
            Phase::Capabilities if self.is("fetch") => {
                self.server.0 |=
                    server::VERSION_2 | server::THIN_PACK | server::OFS_DELTA | server::ANY_ID;
                return Ok(Line::Features);
            }
            Phase::Capabilities if self.is("ls-refs") => self.server.0 |= server::LS_REFS,
            Phase::Capabilities => self.object_format()?,
            Phase::Refs => return self.start_name(),
            Phase::SectionName if self.is("packfile") => self.phase = Phase::Pack,
            Phase::SectionName if self.is("shallow-info") || self.is("acknowledgments") => {
                self.phase = Phase::Section;
            }
            // The boundary shows in the pack: its commits whose parents it lacks.
            Phase::Section => {}
            // As in git, the comment may be followed by lines of metadata.
            Phase::Service => {}
            Phase::Pack => return Err(Fault::SideBand),
            _ => return self.old_word(end),
        }
        Ok(Line::Ignored)
    }

    fn old_word(&mut self, end: u8) -> Result<Line, Fault> {
        (self.old.ok_or(self.misfit())?.word)(self, end)
    }

    /// The fault for what has no place here.
    pub(crate) fn misfit(&self) -> Fault {
        match self.phase {
            Phase::Start | Phase::Version => Fault::UnsupportedServer,
            _ => Fault::Reply,
        }
    }

    fn fetch_feature(&mut self) -> Line {
        if self.is("shallow") {
            self.server.0 |= server::SHALLOW | server::DEEPEN;
        } else if self.is("filter") {
            self.server.0 |= server::FILTER;
        }
        Line::Features
    }

    /// Notes the format, if the word names one.
    pub(crate) fn object_format(&mut self) -> Result<(), Fault> {
        if let Some(name) = self.after("object-format=") {
            if name != I::FORMAT.name().as_bytes() {
                return Err(Fault::WrongObjectFormat);
            }
            let wide = I::FORMAT == ObjectFormat::Sha256;
            self.server.0 |= server::NAMES_FORMAT | if wide { server::SHA256 } else { 0 };
        }
        Ok(())
    }

    /// The word is a ref's id. It stays in `text`, and is parsed only if the name is ours.
    pub(crate) fn start_name(&mut self) -> Result<Line, Fault> {
        self.name = NameMatch::new();
        if self.text.len() == 2 * I::LEN { Ok(Line::RefName) } else { Err(Fault::Reply) }
    }

    fn end_name(&mut self, name: &[u8], end: u8) -> Result<Line, Fault> {
        let rank = self.name.rank(name).filter(|rank| rank & self.barred == 0);
        let Some(rank) = rank else { return Ok(Line::Ignored) };
        self.found |= rank;
        // `NAME^{}` follows a tag, with what the tag names.
        let peels = end == b'^';
        if self.resolved || if peels { rank != self.rank } else { rank >= self.rank } {
            return Ok(Line::Ignored);
        }
        self.peel(self.text.len())?;
        if !peels {
            (self.id, self.rank) = (self.peeled, rank);
        }
        Ok(Line::RefAttributes)
    }

    /// Takes the last `len` bytes of the word as the peeled id.
    #[inline(never)]
    fn peel(&mut self, len: usize) -> Result<(), Fault> {
        let hex = self.text.get(self.text.len().wrapping_sub(len)..).unwrap_or(&[]);
        self.peeled = I::from_hex(hex).ok_or(Fault::Reply)?;
        Ok(())
    }

    #[inline(never)]
    fn after(&self, prefix: &str) -> Option<&[u8]> {
        after_prefix(&self.text, prefix.as_bytes())
    }

    #[inline(never)]
    pub(crate) fn is(&self, word: &str) -> bool {
        matches!(self.after(word), Some([]))
    }
}
