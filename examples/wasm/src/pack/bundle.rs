//! The header of a bundle. The export describes the reply.

use gitpack::bundle::Bundle;

use crate::file::File;
use crate::host::Reply;
use crate::report::Reported;
use crate::{Id, memory};

pub fn header() -> Result<(), Reported> {
    let bundle = Bundle::<Id, _>::new(File::open(0)?)?;
    let start = bundle.pack().start();
    // No name is longer than the header.
    let buf = memory::bytes(start.try_into().unwrap_or(usize::MAX))?;
    Reply::named(bundle.filter(buf)?.unwrap_or_default(), [start as i64, 0], &[]);
    for id in bundle.prerequisites() {
        Reply::row([0; 4], id?.as_ref());
    }
    for found in bundle.refs() {
        let found = found?;
        Reply::named(bundle.name(&found, buf)?, [0, 0], found.id().as_ref());
    }
    Ok(())
}
