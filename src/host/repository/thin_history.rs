//! The commits and tags of a thin bundle. They can be read without its prerequisites, on which
//! git bases only trees and files, unless it has a bitmap.

use std::vec;
use std::vec::Vec;

use super::reader::Inflater;
use crate::basics::error::{Error, ErrorKind};
use crate::basics::hash::{Hasher, ObjectId};
use crate::basics::limits::Limits;
use crate::basics::zlib::{Compression, MAX_WINDOW};
use crate::formats::object::Kind;
use crate::formats::pack::{Decoder, EntryKind, Event, Writer};

struct Entry {
    offset: u64,
    form: Form,
    data: Vec<u8>,
}

enum Form {
    Whole(Kind),
    /// With the position of its base among the entries that are taken.
    Delta {
        base: usize,
    },
}

/// The whole commits and tags, and the deltas that lead to one by offsets. In a bundle of git's, a
/// delta names its base by id only if that is outside.
fn entries(mut pack: &[u8], hasher: impl Hasher, limits: Limits) -> Result<Vec<Entry>, Error> {
    let (mut inflater, mut window) = (Inflater::new(), vec![0; MAX_WINDOW]);
    let mut decoder = Decoder::new(hasher, &mut inflater, &mut window).with_limits(limits);
    let (mut entries, mut is_taken) = (Vec::<Entry>::new(), false);
    while let Some(event) = decoder.next(&mut pack)? {
        match (event, entries.last_mut()) {
            (Event::Entry(header), _) => {
                let form = match header.kind() {
                    EntryKind::Whole(kind @ (Kind::Commit | Kind::Tag)) => Some(Form::Whole(kind)),
                    EntryKind::OfsDelta(base) => {
                        let base = entries.binary_search_by_key(&base, |entry| entry.offset);
                        base.ok().map(|base| Form::Delta { base })
                    }
                    _ => None,
                };
                is_taken = form.is_some();
                let offset = header.offset();
                entries.extend(form.map(|form| Entry { offset, form, data: Vec::new() }));
            }
            (Event::Data(data), Some(entry)) if is_taken => {
                entry.data.try_reserve(data.len()).map_err(|_| ErrorKind::OutOfMemory)?;
                entry.data.extend_from_slice(data);
            }
            _ => {}
        }
    }
    decoder.finish().map(|_| entries)
}

/// A pack of the commits and tags in the `thin` one.
pub(super) fn pack<H: Hasher + Clone>(
    thin: &[u8],
    hasher: &H,
    limits: Limits,
) -> Result<Vec<u8>, Error> {
    let (entries, mut out) = (entries(thin, hasher.clone(), limits)?, Vec::new());
    let writer = Writer::new(entries.len() as u32, hasher.clone(), &mut out)?;
    let mut writer = writer.with_compression(Compression::new().with_level(0)?);
    let mut offsets = Vec::with_capacity(entries.len());
    for entry in entries {
        let kind = match entry.form {
            Form::Whole(kind) => EntryKind::Whole(kind),
            Form::Delta { base } => EntryKind::OfsDelta(offsets[base]),
        };
        // The writer's index is not used: the ids are worked out when the pack is opened.
        offsets.push(writer.add(H::Id::ZERO, kind, &entry.data)?);
    }
    writer.finish()?;
    Ok(out)
}
