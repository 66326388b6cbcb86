//! The exports of the protocol's client: a [`Session`] whose requests JavaScript carries.

use gitpack::error::Misuse;
use gitpack::fetch::{Event, Fetched, Session, Want};
use gitpack::{ObjectId, Sha1Id, Sha256Id};

use crate::host::{self, Reply};
use crate::memory;
use crate::report::Reported;
use crate::subject::Subject;

/// The most bytes that `receive` takes at once.
const PIECE: usize = 64 * 1024;

static CLIENT: Subject<dyn Calls> = Subject::new();

/// Starts a session. The arguments are a ref's name or an id, and the commit at hand or nothing.
#[unsafe(no_mangle)]
extern "C" fn fetch(sha256: bool) {
    CLIENT.set(if sha256 { Client::<Sha256Id>::start() } else { Client::<Sha1Id>::start() });
}

/// The next request, if any: a line each for the method, the path, the type of the reply, and the
/// name and value of each header; an empty line; and the body.
#[unsafe(no_mangle)]
extern "C" fn request() {
    CLIENT.ask(&|client| client.request());
}

/// Takes a piece of the server's reply. It gives the bytes of the pack in it, and one more: 1 if
/// the server's reply is complete, else 0.
#[unsafe(no_mangle)]
extern "C" fn receive() {
    CLIENT.ask(&|client| client.receive());
}

/// `[length, 1]` if a pack has come, or `[length, 0]` if the wanted commit is the one at hand; the
/// id that the ref names; and its full name, unless an id was wanted.
#[unsafe(no_mangle)]
extern "C" fn finish() {
    CLIENT.ask(&|client| client.finish());
}

/// What the server has said, if `receive` failed for that.
#[unsafe(no_mangle)]
extern "C" fn words() {
    CLIENT.ask(&|client| client.words());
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
    buf: &'static mut [u8],
}

impl<I: ObjectId> Client<I> {
    fn start() -> Result<&'static mut dyn Calls, Reported> {
        let name = host::argument(0, memory::bytes(PIECE)?).ok_or(Misuse::Name)?;
        let want = match I::from_hex(name) {
            Some(id) => Want::Id(id),
            None => Want::Ref(str::from_utf8(name).map_err(|_| Misuse::Name)?),
        };
        let at_hand = host::argument(1, &mut [0; 64]).and_then(I::from_hex);
        let session = Session::new(want, at_hand)?.with_old_protocols();
        Ok(memory::keep(Self { session, buf: memory::bytes(PIECE)? })?)
    }
}

impl<I: ObjectId> Calls for Client<I> {
    fn request(&self) -> Result<(), Reported> {
        let Some(mut request) = self.session.request() else { return Ok(()) };
        let headers = request.headers().iter().flat_map(|(name, value)| [*name, *value]);
        let first = [request.method(), request.path(), request.reply_type()];
        for line in first.into_iter().chain(headers).chain([""]) {
            Reply::bytes(line.as_bytes());
            Reply::bytes(b"\n");
        }
        while let bytes @ [_, ..] = request.fill(&mut [0; 1024]) {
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
        let has_pack = matches!(self.session.finish()?, Fetched::Pack(_));
        let id = self.session.target().ok_or(Misuse::Order)?;
        let name = self.session.full_name().unwrap_or_default();
        let len: usize = name.iter().map(|part| part.len()).sum();
        Reply::row([len as u64, has_pack.into(), 0, 0], id.as_ref());
        name.iter().for_each(|part| Reply::bytes(part.as_bytes()));
        Ok(())
    }

    fn words(&self) -> Result<(), Reported> {
        Reply::bytes(self.session.server_message().unwrap_or_default());
        Ok(())
    }
}
