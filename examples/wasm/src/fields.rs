//! Commits and tags as replies: text, in which a NUL ends each field.
//!
//! The host decodes such a reply in one go, also one of many commits.

use core::ffi::CStr;
use core::fmt::Write;

use gitpack::object::{Commit, Ident, Kind};

use crate::Id;
use crate::host::{self, Reply};
use crate::store::STORE;

/// The commit that the argument is, or that its tags lead to: see [`Fields::commit`].
#[unsafe(no_mangle)]
extern "C" fn commit() {
    STORE.ask(&mut |store| {
        let id = store.peel(&host::id(0)?, Kind::Commit)?;
        let mut fields = Fields::new();
        fields.commit(&id, &Commit::new(store.read_as(&id, Kind::Commit)?)?);
        fields.flush();
        Ok(())
    });
}

/// The tag's name, its tagger, the kind and the id of its target, and its message.
#[cfg(not(feature = "history"))]
#[unsafe(no_mangle)]
extern "C" fn tag() {
    STORE.ask(&mut |store| {
        let tag = gitpack::object::Tag::<Id>::new(store.read_as(&host::id(0)?, Kind::Tag)?)?;
        let mut fields = Fields::new();
        fields.text(tag.name());
        fields.person(tag.tagger());
        _ = write!(fields, "{}\0{}\0", tag.target_kind(), tag.target());
        fields.text(tag.message());
        fields.flush();
        Ok(())
    });
}

/// Gathers short fields, to spare each the call out of the module.
pub struct Fields {
    buf: [u8; 4096],
    len: usize,
}

impl Fields {
    pub fn new() -> Self {
        Self { buf: [0; _], len: 0 }
    }

    /// The encoding, the author, the committer, the ids, and the message. Spaces part the ids, which
    /// are its own, its tree's and its parents'.
    pub fn commit(&mut self, id: &Id, commit: &Commit<'_, Id>) {
        self.text(commit.field("encoding").unwrap_or_default());
        self.person(commit.author());
        self.person(commit.committer());
        _ = write!(self, "{id} {}", commit.tree());
        commit.parents().for_each(|parent| _ = write!(self, " {parent}"));
        self.text(b"");
        self.text(commit.message());
    }

    /// Sends what has been gathered.
    pub fn flush(&mut self) {
        Reply::bytes(&self.buf[..self.len]);
        self.len = 0;
    }

    fn push(&mut self, bytes: &[u8]) {
        if let Some(room) = self.buf.get_mut(self.len..self.len + bytes.len()) {
            room.copy_from_slice(bytes);
            self.len += bytes.len();
        } else {
            self.flush();
            Reply::bytes(bytes);
        }
    }

    /// As in git, it goes as far as its first NUL.
    fn text(&mut self, bytes: &[u8]) {
        self.push(CStr::from_bytes_until_nul(bytes).map_or(bytes, CStr::to_bytes));
        self.push(b"\0");
    }

    /// The name, the email, the seconds, and the minutes east of UTC. They are empty or 0 for a line
    /// that is missing or malformed.
    fn person(&mut self, ident: Option<Ident<'_>>) {
        let ident = ident.unwrap_or(Ident::new("", "", 0, 0));
        self.text(ident.name());
        self.text(ident.email());
        _ = write!(self, "{}\0{}\0", ident.time() as i64, i64::from(ident.zone()));
    }
}

impl Write for Fields {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}
