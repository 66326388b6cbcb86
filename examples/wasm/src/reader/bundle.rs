//! The header of a bundle. The export describes the reply.

use gitpack::bundle::Bundle;

use super::Id;
use super::file::File;
use crate::host::Reply;
use crate::memory;
use crate::report::Reported;

pub fn header(file: &File) -> Result<(), Reported> {
    let bundle = Bundle::<Id, _>::new(file)?;
    let start = bundle.pack().start();
    Reply::row([0, start, 0, 0], &[]);
    for id in bundle.prerequisites() {
        Reply::row([0; 4], id?.as_ref());
    }
    // No name is longer than the header.
    let buf = memory::bytes(start.try_into().unwrap_or(usize::MAX))?;
    for found in bundle.refs() {
        let found = found?;
        Reply::row([found.name_len(), 0, 0, 0], found.id().as_ref());
        Reply::bytes(bundle.name(&found, buf)?);
    }
    Ok(())
}
