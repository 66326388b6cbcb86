//! Who made a commit or a tag, and when: `NAME <MAIL> SECONDS ZONE`.

use super::commit::time_in;
use super::split_at_byte;

/// An author, a committer or a tagger, with the time.
///
/// ```
/// use gitpack::object::Ident;
///
/// let ident = Ident::parse(b"Ada Lovelace <ada@example.com> 1790000000 -0330");
/// assert_eq!(ident, Some(Ident::new("Ada Lovelace", "ada@example.com", 1_790_000_000, -210)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ident<'a> {
    name: &'a [u8],
    email: &'a [u8],
    time: u64,
    zone: i32,
}

impl<'a> Ident<'a> {
    /// A person at `time` in Unix seconds, whose clock is `zone` minutes ahead of UTC. The writers
    /// check the four values.
    pub fn new(
        name: &'a (impl AsRef<[u8]> + ?Sized),
        email: &'a (impl AsRef<[u8]> + ?Sized),
        time: u64,
        zone: i32,
    ) -> Self {
        Self { name: name.as_ref(), email: email.as_ref(), time, zone }
    }

    /// Takes a field apart, unless it has no address. A time or a zone that cannot be read is 0.
    pub fn parse(field: &'a [u8]) -> Option<Self> {
        let (name, rest) = split_at_byte(field, b'<')?;
        let (email, _) = split_at_byte(rest, b'>')?;
        let time = time_in(field).unwrap_or(0);
        Some(Self { name: name.trim_ascii_end(), email, time, zone: zone_in(field).unwrap_or(0) })
    }

    /// The name, in the commit's encoding, which is nearly always UTF-8.
    pub fn name(&self) -> &'a [u8] {
        self.name
    }

    /// The address, without its brackets.
    pub fn email(&self) -> &'a [u8] {
        self.email
    }

    /// The time in Unix seconds, read as a [commit's](super::Commit::time) is.
    pub fn time(&self) -> u64 {
        self.time
    }

    /// How many minutes the person's clock was ahead of UTC.
    pub fn zone(&self) -> i32 {
        self.zone
    }
}

fn zone_in(field: &[u8]) -> Option<i32> {
    let date = field.rsplit(|byte| *byte == b'>').next()?.trim_ascii_start();
    let (sign, digits) = match split_at_byte(date, b' ')?.1.trim_ascii_start() {
        [b'+', digits @ ..] => (1, digits),
        [b'-', digits @ ..] => (-1, digits),
        _ => return None,
    };
    let number = digits
        .iter()
        .take_while(|digit| digit.is_ascii_digit())
        .try_fold(0i32, |sum, digit| sum.checked_mul(10)?.checked_add((digit & 15).into()))?;
    Some(sign * (number / 100 * 60 + number % 100))
}
