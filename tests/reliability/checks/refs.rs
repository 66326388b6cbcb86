//! `packed-refs` and loose refs. The one file is taken for both.

use std::collections::BTreeMap;

use gitpack::ObjectId;
use gitpack::refs::{PackedRefs, Target, is_ref_name};

use super::Input;
use crate::support::Hash;

/// A ref's name, its id and what that peels to.
type Row<I> = (Vec<u8>, I, Option<I>);

/// The refs by a plain reading of the whole text, unless a line is malformed.
fn plainly<I: ObjectId>(text: &[u8]) -> Option<Vec<Row<I>>> {
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    let mut rows: Vec<Row<I>> = Vec::new();
    for line in text.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii) {
        match line {
            [] | [b'#', ..] => {}
            [b'^', hex @ ..] => {
                let peeled = I::from_hex(hex)?;
                rows.last_mut().map(|row| row.2.get_or_insert(peeled));
            }
            _ => {
                let (hex, name) = line.split_at_checked(2 * I::LEN)?;
                let name = name.strip_prefix(b" ").filter(|name| !name.starts_with(b" "))?;
                rows.push((name.to_vec(), I::from_hex(hex)?, None));
            }
        }
    }
    Some(rows)
}

fn list<I: ObjectId>(refs: &PackedRefs<I, impl gitpack::Source>, prefix: &[u8]) -> Vec<Row<I>> {
    let (mut list, mut rows) = (refs.list(prefix), Vec::new());
    while let Ok(Some(found)) = list.next() {
        let mut name = vec![0; found.name_len() as usize];
        assert!(refs.name(&found, &mut name).unwrap().starts_with(prefix));
        rows.push((name, found.id(), found.peeled()));
    }
    rows
}

pub fn check<H: Hash>(input: &Input) -> bool {
    let text = input.file(0);
    if let Ok(Target::Symbolic(name)) = Target::<H::Id>::parse(text) {
        assert!(is_ref_name(name));
    }
    let believing = PackedRefs::<H::Id, _>::new(input.medium(text)).unwrap();
    // Whatever the file says of itself, a list ends and holds only what was asked for.
    list(&believing, b"refs/tags/");
    let (mut refs, rows) = (believing, plainly::<H::Id>(text));
    assert_eq!(refs.verify().is_ok(), rows.is_some());
    let Some(rows) = rows else { return false };
    assert_eq!(refs.is_sorted(), rows.is_sorted_by_key(|row| &row.0));

    let last: BTreeMap<_, _> = rows.iter().map(|row| (&row.0[..], (row.1, row.2))).collect();
    for &name in last.keys().cycle().skip(input.number / 32).take(last.len().min(8)) {
        let cut = &name[..input.number % (name.len() + 1)];
        for name in [name, cut, &[name, &[input.number as u8]].concat()] {
            let found = refs.find(name).unwrap().map(|it| (it.id(), it.peeled()));
            assert_eq!(found.as_ref(), last.get(name));
        }
        assert!(list(&refs, cut).iter().eq(rows.iter().filter(|row| row.0.starts_with(cut))));
    }
    true
}
