//! Ids parse and sort as their hex does.

use gitpack::ObjectId;

use crate::support::{Hash, both_hashes, noise};

both_hashes!(only_hex_digits_parse_at_any_place, ids_sort_as_their_bytes_do);

fn only_hex_digits_parse_at_any_place<H: Hash>() {
    let hex = H::Id::from_slice(&noise(1, H::Id::LEN)).unwrap().to_string().into_bytes();
    for (place, digit) in (0..hex.len()).flat_map(|place| (0..=u8::MAX).map(move |it| (place, it)))
    {
        let mut text = hex.clone();
        text[place] = digit;
        let parsed = H::Id::from_hex(&text).map(|id| id.to_string().into_bytes());
        assert_eq!(parsed, digit.is_ascii_hexdigit().then(|| text.to_ascii_lowercase()));
    }
    assert_eq!(H::Id::from_hex(&hex[2..]), None);
    assert_eq!(H::Id::from_hex(&[&hex[..], b"00"].concat()), None);
}

fn ids_sort_as_their_bytes_do<H: Hash>() {
    let with = |place: usize, byte| {
        let mut id = H::Id::ZERO;
        id.as_mut()[place] = byte;
        id
    };
    let ids: Vec<_> =
        (0..H::Id::LEN).flat_map(|place| [with(place, 1), with(place, 200)]).collect();
    for (a, b) in ids.iter().flat_map(|a| ids.iter().map(move |b| (a, b))) {
        assert_eq!(a.cmp(b), a.as_ref().cmp(b.as_ref()));
    }
}
