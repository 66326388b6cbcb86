//! Protocol versions 0 and 1, which differ only in the line that names the version.
//!
//! ```text
//! advertisement   ["version 1"] [ID " " NAME "\0" capability* (ID " " NAME ["^{}"])*]
//!                 ("shallow " ID)* flush
//! request         "want " ID capability*, "want " ID*, ["shallow " ID] ["deepen 1"]
//!                 ["filter " SPEC] flush ["have " ID] "done"
//! reply           [("shallow " ID | "unshallow " ID)* flush] ("ACK " ... | "NAK")*
//!                 ((band payload)* flush | the bare pack)
//! ```
//!
//! With one commit at most as a `have` there is nothing to negotiate. So `done` goes with the
//! wants, which leaves no use for `no-done`, and acknowledgments of any style are passed over.

use super::body::Body;
use super::reply::{Fault, Line, OldProtocols, Phase, Replies};
use super::request::Request;
use super::server::{self, Server};
use crate::basics::hash::{ObjectId, Sha1Id, Sha256Id, to_hex};

/// The capabilities that are asked for if they are offered, each after a space; and the bit of a
/// better one, beside which it is not.
const ASKED: [(&str, u32, u32); 9] = [
    // Azure DevOps serves no client that asks for neither of these.
    (" multi_ack_detailed", server::MULTI_ACK_DETAILED, 0),
    (" multi_ack", server::MULTI_ACK, server::MULTI_ACK_DETAILED),
    (" side-band-64k", server::SIDE_BAND_64K, 0),
    (" side-band", server::SIDE_BAND, server::SIDE_BAND_64K),
    (" thin-pack", server::THIN_PACK, 0),
    (" ofs-delta", server::OFS_DELTA, 0),
    (" no-progress", server::NO_PROGRESS, 0),
    (" shallow", server::SHALLOW | server::DEEPEN, 0),
    (" filter", server::FILTER, 0),
];

pub(crate) const fn protocols<I: ObjectId>() -> OldProtocols<I> {
    OldProtocols { word, flush, peek, fetch }
}

fn word<I: ObjectId>(replies: &mut Replies<I>, end: u8) -> Result<Line, Fault> {
    match (replies.line, replies.phase) {
        (Line::Version, _) if replies.is("1") => {
            replies.server.0 |= server::VERSION_1;
            replies.phase = Phase::OldRefs;
        }
        (Line::Version, _) => return Err(Fault::UnsupportedServer),
        (Line::New, Phase::OldRefs) if replies.is("shallow") => {}
        (Line::New, Phase::Start | Phase::Version | Phase::OldRefs) => {
            let line = replies.start_name().map_err(|_| match replies.text.len() {
                len if len == 2 * Sha1Id::LEN || len == 2 * Sha256Id::LEN => {
                    Fault::WrongObjectFormat
                }
                _ => replies.misfit(),
            });
            replies.phase = Phase::OldRefs;
            return line;
        }
        (Line::RefName, Phase::Refs) if replies.open => return Err(Fault::Reply),
        (Line::RefName, phase) => {
            if phase == Phase::Refs {
                // A server that is remembered for version 2 has answered a greeting in version 0.
                (replies.server, replies.phase) = (Server::UNKNOWN, Phase::OldRefs);
            }
            replies.is_tip |= end != b'^' && I::from_hex(&replies.text) == Some(replies.id);
            return Ok(Line::Features);
        }
        (Line::Features, _) => return capability(replies).map(|()| Line::Features),
        (_, Phase::OldShallows) if replies.is("shallow") || replies.is("unshallow") => {}
        (_, Phase::OldShallows | Phase::OldAcks) if replies.is("ACK") || replies.is("NAK") => {
            replies.phase = Phase::OldAcks;
        }
        _ => return Err(Fault::Reply),
    }
    Ok(Line::Ignored)
}

fn capability<I: ObjectId>(replies: &mut Replies<I>) -> Result<(), Fault> {
    for (name, bits, _) in &ASKED {
        if name.as_bytes().get(1..) == Some(&replies.text) {
            replies.server.0 |= bits;
        }
    }
    if replies.is("allow-reachable-sha1-in-want") {
        replies.server.0 |= server::ANY_ID;
    } else if replies.is("allow-tip-sha1-in-want") {
        replies.server.0 |= server::HIDDEN_TIPS;
    }
    replies.object_format()
}

fn flush<I: ObjectId>(replies: &mut Replies<I>) -> Result<bool, Fault> {
    match replies.phase {
        Phase::OldShallows => {
            replies.phase = Phase::OldAcks;
            Ok(false)
        }
        // An older git says nothing at all of an empty repository, not even its format.
        Phase::Start | Phase::Version => Err(Fault::RefNotFound),
        Phase::OldRefs => {
            // What a filter left out could not be asked for. Dulwich is such a server, and fails
            // on the filter that it offers.
            if !replies.server.has(server::ANY_ID) {
                if replies.server.has(server::FILTER) && replies.server.has(server::HIDDEN_TIPS) {
                    replies.server.0 |= server::FILTER_WITH_TIPS;
                }
                replies.server.0 &= !server::FILTER;
            }
            // As in git. The server would hang up, perhaps without a word.
            let served = replies.is_tip || replies.server.has(server::ANY_ID | server::HIDDEN_TIPS);
            if replies.resolved && !served { Err(Fault::NotAdvertised) } else { Ok(true) }
        }
        _ => Err(Fault::Reply),
    }
}

fn peek<I: ObjectId>(replies: &mut Replies<I>, byte: u8) {
    // The first letter of `PACK` is no hex digit.
    if (replies.phase, byte) == (Phase::OldAcks, b'P')
        && !replies.server.has(server::SIDE_BAND | server::SIDE_BAND_64K)
    {
        replies.phase = Phase::OldBarePack;
    }
}

fn fetch(request: &Request<'_>, body: &mut Body<'_>) {
    let mut hex = [0; 64];
    let hex = to_hex(request.want, &mut hex);
    let mut parts: [&[u8]; ASKED.len() + 4] = [&[]; _];
    let [verb, id, key, format, asked @ ..] = &mut parts;
    (*verb, *id) = (b"want ", hex);
    if request.server.has(server::NAMES_FORMAT) {
        (*key, *format) = (b" object-format=", request.server.object_format().name().as_bytes());
    }
    for (part, (name, bits, better)) in asked.iter_mut().zip(&ASKED) {
        if request.server.has(*bits) && !request.server.has(*better) {
            *part = name.as_bytes();
        }
    }
    body.line(&parts);
    request.spell_bounds(body);
    body.put(b"0000");
    request.spell_have(body);
}
