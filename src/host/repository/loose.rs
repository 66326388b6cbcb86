//! A repository's loose objects, which are looked for and opened on demand.

use core::cell::RefCell;
use core::ops::RangeInclusive;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::collections::HashMap;
use std::path::PathBuf;
use std::string::ToString;
use std::sync::{Mutex, OnceLock};
use std::vec::Vec;
use std::{fs, io};

use super::bytes::{Bytes, is_absent};
use super::error::Result;
use super::layout::Layout;
use super::listing::{entries, fanout, loose_name};
use super::lock;
use super::options::RepositoryOptions;
use super::shelf::Shelf;
use crate::basics::error::Error;
use crate::basics::hash::ObjectId;
use crate::basics::source::{PIECE, Source, at_most_mut, copy_front, lend};

/// The most bytes of small files that stay in memory. A larger file is mapped, as a pack is.
const ROOM: u64 = 4 << 20;

/// Numbers the files of all repositories.
static SERIALS: AtomicUsize = AtomicUsize::new(0);

std::thread_local! {
    /// The file that this thread read last. It stays open, so git may remove it in the middle of a read.
    static LAST: RefCell<Option<(usize, Bytes)>> = const { RefCell::new(None) };
}

struct LooseFile<I> {
    id: I,
    /// Which of the `objects` directories has it.
    dir: usize,
    /// Its length when it was found.
    size: Option<u64>,
    serial: usize,
    kept: OnceLock<Bytes>,
    gone: AtomicBool,
}

/// The files that have been found so far, numbered in that order.
pub(super) struct Loose<I> {
    dirs: Vec<PathBuf>,
    options: RepositoryOptions,
    files: Shelf<LooseFile<I>>,
    numbers: Mutex<HashMap<(I, usize), u32>>,
    room: AtomicUsize,
}

/// The content of a loose object's file, unless there is no such file.
pub(super) fn load(
    path: &std::path::Path,
    options: &RepositoryOptions,
) -> io::Result<Option<Bytes>> {
    match Bytes::load(path, ROOM.min(options.memory / 8))? {
        Some(bytes) if bytes.size() >= ROOM => options.map(bytes).map(Some),
        small => Ok(small),
    }
}

impl<I: ObjectId> Loose<I> {
    pub(super) fn new(layout: &Layout) -> Self {
        Self {
            dirs: layout.objects_dirs.clone(),
            options: layout.options.clone(),
            files: Shelf::new(),
            numbers: Mutex::default(),
            room: AtomicUsize::new(ROOM.min(layout.options.memory / 8) as usize),
        }
    }

    /// The ids whose first byte is among `firsts`, in any order. Alternates may repeat one.
    pub(super) fn ids(&self, firsts: RangeInclusive<u8>) -> Result<Vec<I>> {
        let mut ids = Vec::new();
        let is_asked_for = |dir: &PathBuf| fanout(dir).is_some_and(|first| firsts.contains(&first));
        for objects in &self.dirs {
            for dir in entries(objects)?.into_iter().filter(is_asked_for) {
                ids.extend(
                    entries(&dir)?.iter().filter_map(|it| loose_name(it)?.parse::<I>().ok()),
                );
            }
        }
        Ok(ids)
    }

    /// The number of each file that has the name of `id`.
    pub(super) fn find(&self, id: I) -> impl Iterator<Item = u32> {
        (0..self.dirs.len()).filter_map(move |dir| {
            if let Some(number) = lock(&self.numbers).get(&(id, dir)) {
                return Some(*number);
            }
            // What cannot be looked at gets its error when it is read.
            let found = fs::metadata(self.path_in(dir, id));
            found.as_ref().map_or_else(|error| !is_absent(error), |found| !found.is_dir()).then(
                || {
                    *lock(&self.numbers).entry((id, dir)).or_insert_with(|| {
                        let serial = SERIALS.fetch_add(1, Ordering::Relaxed);
                        let (kept, gone) = Default::default();
                        let size = found.ok().map(|found| found.len());
                        self.files.push(LooseFile { id, dir, size, serial, kept, gone })
                    })
                },
            )
        })
    }

    fn path_in(&self, dir: usize, id: I) -> PathBuf {
        let hex = id.to_string();
        self.dirs[dir].join(&hex[..2]).join(&hex[2..])
    }

    pub(super) fn path(&self, number: u32) -> Option<PathBuf> {
        self.files.get(number).map(|file| self.path_in(file.dir, file.id))
    }

    pub(super) fn size(&self, number: u32) -> Option<u64> {
        self.files.get(number)?.size
    }

    pub(super) fn id(&self, number: u32) -> Option<I> {
        self.files.get(number).map(|file| file.id)
    }

    /// Whether git has packed or pruned it. [`find`](Self::find) does not give that number again.
    pub(super) fn is_gone(&self, number: u32) -> bool {
        self.files.get(number).is_some_and(|file| file.gone.load(Ordering::Acquire))
    }

    pub(super) fn read_at<'a>(
        &'a self,
        number: u32,
        offset: u64,
        buf: &'a mut [u8],
    ) -> Result<&'a [u8], Error<io::Error>> {
        let Some(file) = self.files.get(number) else { return Ok(&[]) };
        LAST.with_borrow_mut(|last| {
            let is_last = |last: &(usize, Bytes)| last.0 == file.serial;
            if file.kept.get().is_none() && !last.as_ref().is_some_and(is_last) {
                let bytes = self.open(file).map_err(Error::read)?;
                if self.has_room_for(&bytes) {
                    file.kept.get_or_init(|| bytes);
                } else {
                    *last = Some((file.serial, bytes));
                }
            }
            match (file.kept.get(), last) {
                (Some(bytes), _) => lend(bytes, offset, buf),
                (None, Some((_, bytes))) => {
                    let mut piece = [0; PIECE];
                    let piece = lend(bytes, offset, at_most_mut(&mut piece, buf.len() as u64))?;
                    let len = copy_front(&mut &mut *buf, piece);
                    Ok(&buf[..len])
                }
                (None, None) => Ok(&buf[..0]),
            }
        })
    }

    fn open(&self, file: &LooseFile<I>) -> io::Result<Bytes> {
        load(&self.path_in(file.dir, file.id), &self.options)?.ok_or_else(|| {
            lock(&self.numbers).remove(&(file.id, file.dir));
            file.gone.store(true, Ordering::Release);
            io::Error::new(io::ErrorKind::NotFound, "the file is gone")
        })
    }

    fn has_room_for(&self, bytes: &Bytes) -> bool {
        let take = |room: usize| room.checked_sub(bytes.size().try_into().ok()?);
        bytes.in_memory().is_some()
            && (bytes.size() >= ROOM
                || self.room.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).is_ok())
    }
}

impl<I> Drop for Loose<I> {
    fn drop(&mut self) {
        let _ = LAST.try_with(RefCell::take);
    }
}
