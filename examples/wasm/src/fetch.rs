//! The exports of the protocol's client: a [`Session`] whose requests JavaScript carries.

use core::num::NonZeroU32;

use gitpack::bundle::Header;
use gitpack::error::Misuse;
use gitpack::fetch::{Event, Fetched, Session, Want};
use gitpack::{ObjectId, Sha1Id, Sha256Id};

use crate::host::{self, Reply, answer};
use crate::memory;
use crate::report::Reported;
use crate::subject::Subject;

/// The most bytes that `receive` takes at once.
const PIECE: usize = 64 * 1024;

static CLIENT: Subject<dyn Calls> = Subject::new();

/// Starts a session for `depth` generations of commits. With 0 it only looks the ref up.
///
/// The arguments are a ref's name or an id; the commit at hand; a filter; and further ids, one on
/// each line. All but the first may be empty.
#[unsafe(no_mangle)]
extern "C" fn fetch(sha256: bool, depth: u32) {
    let start = if sha256 { Client::<Sha256Id>::start } else { Client::<Sha1Id>::start };
    CLIENT.set(start(NonZeroU32::new(depth)));
}

/// The header of a bundle. The arguments are its ref's name and id; its filter, or nothing; and its
/// prerequisites, one on each line.
#[unsafe(no_mangle)]
extern "C" fn header(sha256: bool) {
    answer(if sha256 { write_header::<Sha256Id> } else { write_header::<Sha1Id> });
}

/// The next request, if any: a line each for the method, the path, the type of the reply, and the
/// name and value of each header; an empty line; and the body.
#[unsafe(no_mangle)]
extern "C" fn request() {
    CLIENT.ask(&mut |client| client.request());
}

/// Takes a piece of the server's reply. It gives the bytes of the pack in it, and one more: 1 if
/// the server's reply is complete, else 0.
#[unsafe(no_mangle)]
extern "C" fn receive() {
    CLIENT.ask(&mut |client| client.receive());
}

/// A named row with the id that the ref names and its full name, which is empty if an id was wanted.
/// Its numbers tell whether a pack has come, and whether the wanted commit is the one at hand.
#[unsafe(no_mangle)]
extern "C" fn finish() {
    CLIENT.ask(&mut |client| client.finish());
}

/// What the server has said, if `receive` failed for that.
#[unsafe(no_mangle)]
extern "C" fn words() {
    CLIENT.ask(&mut |client| client.words());
}

/// A [`Client`], whichever its hash.
trait Calls {
    fn request(&self) -> Result<(), Reported>;
    fn receive(&mut self) -> Result<(), Reported>;
    fn finish(&self) -> Result<(), Reported>;
    fn words(&self) -> Result<(), Reported>;
}

struct Client<I: 'static> {
    session: Session<'static, I>,
    depth: NonZeroU32,
    buf: &'static mut [u8],
}

impl<I: ObjectId> Client<I> {
    fn start(depth: Option<NonZeroU32>) -> Result<&'static mut dyn Calls, Reported> {
        let name = host::argument(0, memory::bytes(PIECE)?).ok_or(Misuse::Name)?;
        let want = match I::from_hex(name) {
            Some(id) => Want::Id(id),
            None => Want::Ref(str::from_utf8(name).map_err(|_| Misuse::Name)?),
        };
        let mut session = Session::new(want, host::optional_id(1))?
            .with_old_protocols()
            .also_wanting(host::ids(3)?.leak());
        if let filter @ [_, ..] = host::owned(2).leak() {
            session = session.with_filter(str::from_utf8(filter).map_err(|_| Misuse::Name)?)?;
        }
        if depth.is_none() {
            session = session.without_pack();
        }
        let depth = depth.unwrap_or(NonZeroU32::MIN);
        Ok(memory::keep(Self { session, depth, buf: memory::bytes(PIECE)? })?)
    }
}

fn write_header<I: ObjectId>() -> Result<(), Reported> {
    let mut header = Header::<I>::new();
    header.add_ref(host::owned(0), host::id(1)?)?;
    if let filter @ [_, ..] = &host::owned(2)[..] {
        header.set_filter(filter)?;
    }
    for id in host::ids(3)? {
        header.add_prerequisite(id);
    }
    Ok(header.write(Reply)?)
}

impl<I: ObjectId> Calls for Client<I> {
    fn request(&self) -> Result<(), Reported> {
        let Some(request) = self.session.request() else { return Ok(()) };
        let headers = request.headers().iter().flat_map(|(name, value)| [*name, *value]);
        let first = [request.method(), request.path(), request.reply_type()];
        for line in first.into_iter().chain(headers).chain([""]) {
            Reply::bytes(line.as_bytes());
            Reply::bytes(b"\n");
        }
        let mut body = request.with_depth(self.depth);
        while let bytes @ [_, ..] = body.fill(&mut [0; 1024]) {
            Reply::bytes(bytes);
        }
        Ok(())
    }

    fn receive(&mut self) -> Result<(), Reported> {
        let mut input = host::argument(0, self.buf).ok_or(Misuse::OutOfRange)?;
        let complete = loop {
            match self.session.next(&mut input)? {
                Some(Event::Pack(bytes)) => Reply::bytes(bytes),
                Some(Event::End) => break true,
                Some(_) => {}
                None => break false,
            }
        };
        Reply::bytes(&[complete.into()]);
        Ok(())
    }

    fn finish(&self) -> Result<(), Reported> {
        let fetched = self.session.finish()?;
        let found = [matches!(fetched, Fetched::Pack(_)), fetched == Fetched::UpToDate];
        let id = self.session.target().ok_or(Misuse::Order)?;
        let name = self.session.full_name_bytes().unwrap_or_default().concat();
        Reply::named(&name, found.map(i64::from), id.as_ref());
        Ok(())
    }

    fn words(&self) -> Result<(), Reported> {
        Reply::bytes(self.session.server_message().unwrap_or_default());
        Ok(())
    }
}
