//! The formats that are lines of text. Flags 2 and 3 choose: a bundle, a chain file, or the replies
//! of a server. With flag 4 each file is the payload of one pkt-line, and a lone digit a special one.
//! For replies, flag 7 turns the old protocols on, and flag 2 makes `number` a remembered server.

use gitpack::bundle::{self, Bundle};
use gitpack::chunk::Chain;
use gitpack::fetch::{Event, Fetched, Server, Session, Want};
use gitpack::{ErrorKind, ObjectId, Source};

use super::{Input, LIMITS};
use crate::support::Hash;

fn bundle<I: ObjectId>(source: impl Source, file: &[u8]) -> Option<String> {
    let format = bundle::object_format(&source).ok();
    let bundle = Bundle::<I, _>::new(&source).ok()?;
    assert_eq!(format, Some(I::FORMAT));
    assert_eq!(file[bundle.pack().start() as usize - 1], b'\n');
    let mut seen =
        format!("{} {:?} {}", bundle.version(), bundle.filter(&mut [0; 40]), bundle.pack().size());
    seen.extend(bundle.prerequisites().map(|id| id.unwrap().to_string()));
    for found in bundle.refs().map(Result::unwrap).take(8) {
        let mut buf = [0; 400];
        let Ok(name) = bundle.name(&found, &mut buf) else { continue };
        assert!(!name.contains(&b'\n'));
        seen += &format!("{} {name:?} {}", found.id(), bundle.find_ref(name).unwrap().unwrap());
    }
    Some(seen + &format!("{:?}", bundle.find_ref("main").unwrap()))
}

fn chain<I: ObjectId>(file: &[u8]) -> bool {
    let Ok(ids) = Chain::<I>::new(file).collect::<Result<Vec<_>, _>>() else { return false };
    let lines = str::from_utf8(file).unwrap().split_whitespace().map(str::to_lowercase);
    assert!(lines.eq(ids.iter().map(I::to_string)));
    true
}

/// Whether `request` is whole pkt-lines.
fn is_framed(mut request: &[u8]) -> bool {
    while let Some(digits) = request.get(..4) {
        let len = usize::from_str_radix(str::from_utf8(digits).unwrap(), 16).unwrap();
        request = &request[len.max(4)..];
    }
    request.is_empty()
}

/// What a session finds, and all that it sends and hands on. A limit may strike at any piece.
fn converse<I: ObjectId>(
    input: &Input,
    stream: &[u8],
    piece: usize,
) -> Result<(Fetched<I>, [Vec<u8>; 3]), ErrorKind> {
    let want = if input.flag(5) { Want::Id(I::ZERO) } else { Want::Ref("main") };
    let installed = input.flag(6).then_some(I::ZERO);
    let mut session = Session::new(want, installed).unwrap().with_limits(LIMITS);
    if input.flag(7) {
        session = session.with_old_protocols().with_filter("tree:0").unwrap();
    }
    if input.flag(2) {
        session = session.with_server(Server::from_bits(input.number as u32));
    }
    let [mut pack, mut progress, mut sent] = [const { Vec::new() }; 3];
    for mut piece in stream.chunks(piece) {
        while let Some(event) = session.next(&mut piece).map_err(|error| error.kind())? {
            match (event, session.request()) {
                (Event::Pack(bytes), _) => pack.extend(bytes),
                (Event::Progress(bytes), _) => progress.extend(bytes),
                (_, Some(mut request)) => {
                    let mut buf = vec![0; request.size()];
                    assert_eq!(request.fill(&mut buf).len(), buf.len());
                    assert!(is_framed(&buf));
                    sent.extend(buf);
                }
                (_, None) => {}
            }
        }
    }
    Ok((session.finish().map_err(|error| error.kind())?, [pack, progress, sent]))
}

fn replies<I: ObjectId>(input: &Input) -> bool {
    let frame = |payload: &&[u8]| match payload {
        [digit @ b'0'..=b'2'] => vec![b'0', b'0', b'0', *digit],
        _ => [format!("{:04x}", payload.len() + 4).as_bytes(), payload].concat(),
    };
    let stream = match input.flag(4) {
        true => input.files.iter().flat_map(frame).collect(),
        false => input.file(0).to_vec(),
    };
    let whole = converse::<I>(input, &stream, usize::MAX);
    let pieces = converse::<I>(input, &stream, input.piece());
    let limited = matches!(pieces, Err(ErrorKind::LimitExceeded { .. }));
    assert!(whole == pieces || whole.is_err() && limited, "{whole:?} but {pieces:?}");
    whole.is_ok()
}

pub fn check<H: Hash>(input: &Input) -> bool {
    let file = input.file(0);
    match (input.flag(3), input.flag(2)) {
        (false, false) => {
            let lent = bundle::<H::Id>(file, file);
            assert_eq!(bundle::<H::Id>(input.medium(file), file), lent);
            lent.is_some()
        }
        (false, true) => chain::<H::Id>(file),
        (true, _) => replies::<H::Id>(input),
    }
}
