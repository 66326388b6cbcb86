//! The exports that read the files in which a repository keeps its refs.

use alloc::vec;

use gitpack::error::Misuse;
use gitpack::refs::{PackedRefs, Target, is_ref_name};
use gitpack::source::{Region, lend};
use gitpack::{ObjectId, Source};

use crate::Id;
use crate::file::File;
use crate::host::{self, Reply, answer};
use crate::report::Reported;

/// Fails unless the argument is a name that a ref can have, and so is safe as a path.
#[unsafe(no_mangle)]
extern "C" fn check() {
    answer(|| if is_ref_name(&host::owned(0)) { Ok(()) } else { Err(Misuse::Name.into()) });
}

/// Reads the argument as a loose ref. The reply is a row with its id, or a named row if it is symbolic.
#[unsafe(no_mangle)]
extern "C" fn target() {
    answer(|| {
        match Target::<Id>::parse(&host::owned(0))? {
            Target::Id(id) => Reply::row([0; 4], id.as_ref()),
            Target::Symbolic(name) => Reply::named(name, [0, 0], &[]),
        }
        Ok(())
    });
}

/// A row with the id of the ref that the argument names in full, if this `packed-refs` has it.
#[unsafe(no_mangle)]
extern "C" fn packed(file: u32) {
    answer(|| {
        let file = File::open(file)?;
        let name = host::owned(0);
        let whole = PackedRefs::<Id, _>::new(Region::new(file, 0, file.size()))?;
        let stretch = if whole.is_sorted() { end_with(file, &name)? } else { None };
        if let Some(found) = stretch.unwrap_or(whole).find(name)? {
            Reply::row([0; 4], found.id().as_ref());
        }
        Ok(())
    });
}

/// An end of a sorted `packed-refs`, if `name` belongs there.
///
/// Branches come first and tags last, around what may be thousands of pull requests. Bisection would
/// take a request for each step to either.
fn end_with(file: File, name: &[u8]) -> Result<Option<PackedRefs<Id, Region<File>>>, Reported> {
    let is_tag = name.starts_with(b"refs/tags/");
    for reach in [12_000, 40_000] {
        let Some(rest) = file.size().checked_sub(reach) else { break };
        let mut cut = if is_tag { rest } else { reach };
        // To the start of a ref's line. One with `^` belongs to the ref before it.
        let mut before = 0;
        while let &[byte, ..] = lend(&file, cut, &mut [0])? {
            if before == b'\n' && byte != b'^' {
                break;
            }
            before = byte;
            cut += 1;
        }
        let tail = PackedRefs::new(Region::new(file, cut, u64::MAX))?;
        let Some(first) = tail.list(&b""[..]).next()? else { break };
        let mut buf = vec![0; first.name_len() as usize];
        match (name >= tail.name(&first, &mut buf)?, is_tag) {
            (true, true) => return Ok(Some(tail)),
            (false, false) => return Ok(Some(PackedRefs::new(Region::new(file, 0, cut))?)),
            _ => {}
        }
    }
    Ok(None)
}

/// A named row for each ref in the argument, an `info/refs`: lines of an id, a tab and a name.
#[unsafe(no_mangle)]
extern "C" fn listed() {
    answer(|| {
        for line in host::owned(0).split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii) {
            // A name with `^{}` is that of a tag again, with what the tag leads to.
            if line.is_empty() || line.ends_with(b"^{}") {
                continue;
            }
            let (hex, name) = line.split_at_checked(2 * Id::LEN).ok_or(Misuse::Hex)?;
            let (id, name) = Id::from_hex(hex).zip(name.strip_prefix(b"\t")).ok_or(Misuse::Hex)?;
            Reply::named(name, [0, 0], id.as_ref());
        }
        Ok(())
    });
}
