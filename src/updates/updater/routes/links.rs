//! The way to the release: a Git server or a standalone file. Both can name the release and bring the
//! pieces of its prepared updates.

use core::ops::Range;

use super::file::FileLink;
use super::link::Link;
use super::order::Heard;
use crate::basics::crc::crc32;
use crate::basics::error::ErrorKind;
use crate::basics::hash::ObjectId;
use crate::basics::source::copy_front;
use crate::formats::object::Kind;
use crate::formats::patch::piece::{RefName, spell_ref};
use crate::formats::patch::standalone::update_key;
use crate::updates::apply::Event;
use crate::updates::protocol::server::{self, Server};
use crate::updates::updater::context::Context;
use crate::updates::updater::linked::{Fresh, Maybe, Routes};
use crate::updates::updater::listing::short_id;
use crate::updates::updater::need::Stop;

/// A program has room only for the links of its routes `R`.
#[repr(C)]
pub(crate) struct Links<I: ObjectId, R: Routes> {
    /// Whether this update reads a file.
    is_standalone: bool,
    file: R::File<FileLink>,
    git: R::Git<Link<I>>,
}

impl<I: ObjectId, R: Routes> Links<I, R> {
    pub(super) const NEW: Self = Self { is_standalone: false, file: Fresh::NEW, git: Fresh::NEW };

    pub(super) const fn reads_file(&self) -> bool {
        R::FILE && (self.is_standalone || !(R::PACK || R::PREPARED))
    }

    /// The link to a Git server, whether or not this update uses it.
    pub(crate) fn any_git(&mut self) -> Option<&mut Link<I>> {
        self.git.get_mut()
    }

    pub(crate) fn git(&self) -> Option<&Link<I>> {
        self.git.get().filter(|_| !self.reads_file())
    }

    pub(crate) fn git_mut(&mut self) -> Option<&mut Link<I>> {
        if self.reads_file() { None } else { self.git.get_mut() }
    }

    pub(super) fn file_mut(&mut self) -> Option<&mut FileLink> {
        if self.reads_file() { self.file.get_mut() } else { None }
    }

    /// Does what the link that is in use does for a job.
    #[inline(always)]
    fn either<'s, A, T>(
        &'s mut self,
        argument: A,
        of_file: impl FnOnce(&'s mut FileLink, A) -> Result<T, Stop>,
        of_git: impl FnOnce(&'s mut Link<I>, A) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        match (self.reads_file(), self.file.get_mut(), self.git.get_mut()) {
            (true, Some(file), _) => of_file(file, argument),
            (_, _, Some(git)) => of_git(git, argument),
            _ => Err(Stop::Failed),
        }
    }

    /// Whether the caller has been asked to send a request, and no reply has ended it.
    pub(crate) fn is_waiting(&self) -> bool {
        match self.git() {
            Some(git) => git.is_waiting(),
            None => self.file.get().is_some_and(FileLink::is_waiting),
        }
    }

    pub(crate) fn reply_ended(&mut self) {
        if let Some(file) = self.file_mut() {
            file.reply_ended();
        } else if let Some(git) = self.git_mut() {
            git.reply_ended();
        }
    }

    /// Starts an update. A short name keeps to the pattern of this `rank`, unless that is 0.
    pub(crate) fn poll(&mut self, rank: u8, cx: &Context<'_, I>) {
        self.is_standalone = cx.rules.is_standalone;
        if let Some(file) = self.file_mut() {
            file.poll(cx.rules.limits);
        } else if let Some(git) = self.git_mut() {
            // What the last update has found is fresher than what was last saved.
            let known = Some(git.server()).filter(|it| *it != Server::UNKNOWN);
            git.poll(known.unwrap_or(cx.state.server()), rank, cx.rules);
        }
    }

    /// What the ref names, its commit, and the rank of its pattern. A file knows no ref, and keeps `rank`.
    pub(crate) fn listed(
        &mut self,
        rank: u8,
        cx: &mut Context<'_, I>,
    ) -> Result<([I; 2], u8), Stop> {
        self.either(
            cx,
            |file, cx| Ok((file.read_head(cx)?, rank)),
            |git, cx| {
                git.listen(cx.rules.name, None, cx)?;
                let Some((&target, &commit)) = git.conversation.target() else {
                    return cx.fail(ErrorKind::RefNotFound);
                };
                cx.state.set_server(git.server());
                Ok(([target, commit], git.conversation.rank()))
            },
        )
    }

    /// Asks for the update of the current image from `base` to `release`. On a server it has a `name`.
    pub(super) fn look_up(
        &mut self,
        name: &mut RefName,
        [release, base]: [&I; 2],
        cx: &mut Context<'_, I>,
    ) -> Result<(), Stop> {
        let path_sum = crc32(0, cx.path());
        self.either(
            cx,
            |file, _| {
                file.seek(update_key(path_sum, base.as_ref()), false);
                Ok(())
            },
            |git, cx| {
                git.finish(name, cx)?;
                spell_ref(name, release.as_ref(), path_sum, base.as_ref());
                git.ask(None, None, 0);
                Ok(())
            },
        )
    }

    /// What stands for that update's first pieces. With none, it fails with `RefNotFound`.
    pub(super) fn looked_up(&mut self, name: &RefName, cx: &mut Context<'_, I>) -> Result<I, Stop> {
        self.either(
            cx,
            |file, cx| {
                if file.find(cx)?.is_none() {
                    return cx.fail(ErrorKind::RefNotFound);
                }
                let mut id = I::ZERO;
                copy_front(&mut id.as_mut(), file.key());
                Ok(id)
            },
            |git, cx| {
                git.listen(name, None, cx)?;
                Ok(git.conversation.target().map_or(I::ZERO, |(id, _)| *id))
            },
        )
    }

    /// Asks for the piece `one`, and unless it `is_single` for some after it, which `several` stands for.
    pub(super) fn ask(
        &mut self,
        [one, several]: &[I; 2],
        (is_single, is_first): (bool, bool),
        cx: &mut Context<'_, I>,
    ) -> Result<(), Stop> {
        self.either(
            cx,
            |file, _| {
                file.seek(short_id(one.as_ref()), is_single);
                Ok(())
            },
            |git, cx| {
                git.finish(&[], cx)?;
                // Only the ref names a commit, and JGit refuses `deepen` for anything else.
                let unused = if is_first { 0 } else { server::DEEPEN };
                git.ask(Some(if is_single { one } else { several }), None, unused);
                Ok(())
            },
        )
    }

    #[inline(never)]
    pub(super) fn listen(&mut self, cx: &mut Context<'_, I>) -> Result<Heard, Stop> {
        self.either(cx, FileLink::listen, |git, cx| {
            Ok(match (git.listen(&[], None, cx)?, git.unpacker.parser.entry.whole()) {
                (Some(Event::Object), Some(Kind::Blob)) => {
                    git.take_entry();
                    Heard::Piece
                }
                (Some(Event::Object), None) => Heard::Delta,
                (Some(Event::Piece), _) => Heard::Data,
                (Some(_), _) => Heard::Other,
                (None, _) => Heard::End,
            })
        })
    }

    /// Where in the window the bytes lie that have come of a piece. Move its start past those that are used.
    pub(super) fn data(&mut self) -> Result<&mut Range<usize>, Stop> {
        self.either((), |file, ()| Ok(&mut file.data), |git, ()| Ok(&mut git.unpacker.literal))
    }

    /// Admits an image to the limits.
    pub(super) fn admit(&mut self, size: u32, cx: &Context<'_, I>) -> Result<(), Stop> {
        self.either(cx, |file, cx| file.admit(size, cx), |git, cx| git.admit(size, cx))
    }
}
