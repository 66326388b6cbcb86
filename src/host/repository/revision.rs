//! The syntax of git's names for objects: `BASE`, steps such as `~2` and `^{tree}`, and `:path`.

use std::vec::Vec;

use crate::formats::object::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// `~N`: N first parents back.
    Ancestor(u32),
    /// `^N`: parent N, or with 0 the commit itself.
    Parent(u32),
    /// `^{KIND}`.
    Peel(Kind),
    /// `^{}`: through tags to whatever they name.
    Untag,
    /// `^{object}`: the object, which must exist.
    Exists,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Revision<'a> {
    /// An id, a prefix, a ref or what `git describe` prints.
    pub(super) base: &'a [u8],
    pub(super) steps: Vec<Step>,
    pub(super) path: Option<&'a [u8]>,
}

impl<'a> Revision<'a> {
    /// The error says what is wrong with `name`.
    pub(super) fn parse(name: &'a [u8]) -> Result<Self, &'static str> {
        // No ref's name has one of these.
        let end = name.iter().position(|byte| b"~^:".contains(byte));
        let (base, mut rest) = name.split_at(end.unwrap_or(name.len()));
        if base.windows(2).any(|pair| pair == b"@{") {
            return Err("@{…} is not supported: reflogs and upstreams are not read");
        }
        if base.is_empty() {
            return Err("a name starts with an id, a prefix or a ref");
        }
        let mut steps = Vec::new();
        loop {
            let step = match rest {
                [] => return Ok(Self { base, steps, path: None }),
                [b':', path @ ..] => return Ok(Self { base, steps, path: Some(path) }),
                [b'^', b'{', inner @ ..] => {
                    let end =
                        inner.iter().position(|byte| *byte == b'}').ok_or("a } is missing")?;
                    rest = &inner[end + 1..];
                    match &inner[..end] {
                        b"" => Step::Untag,
                        b"object" => Step::Exists,
                        b"/" => Step::Peel(Kind::Commit),
                        [b'/', ..] => {
                            return Err("^{/…} is not supported: messages are not searched");
                        }
                        kind => Step::Peel(
                            Kind::from_name(kind)
                                .ok_or("^{…} takes commit, tree, blob, tag, object or nothing")?,
                        ),
                    }
                }
                [sign @ (b'~' | b'^'), after @ ..] => {
                    let digits;
                    (digits, rest) =
                        after.split_at(after.iter().take_while(|it| it.is_ascii_digit()).count());
                    let number = match digits {
                        [] => Some(1),
                        _ => str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok()),
                    };
                    let step = if *sign == b'~' { Step::Ancestor } else { Step::Parent };
                    step(number.ok_or("the number is too large")?)
                }
                _ => return Err("only ~N, ^N, ^{…} and :path may follow an id or a ref"),
            };
            steps.push(step);
        }
    }

    /// What the base must lead to, which settles a prefix that several ids have.
    pub(super) fn wants(&self, at_last: Option<Kind>) -> Option<Kind> {
        match self.steps.first() {
            Some(Step::Ancestor(_) | Step::Parent(_)) => Some(Kind::Commit),
            Some(Step::Peel(kind @ (Kind::Commit | Kind::Tree))) => Some(*kind),
            Some(_) => None,
            None => self.path.map(|_| Kind::Tree).or(at_last),
        }
    }
}

/// The prefix in what `git describe` prints, such as `v1.2-3-gabcdef`.
pub(super) fn described(base: &[u8]) -> Option<&[u8]> {
    let mut parts = base.rsplitn(3, |byte| *byte == b'-');
    let (hex, count, tag) = (parts.next()?.strip_prefix(b"g")?, parts.next()?, parts.next()?);
    let is_count = !count.is_empty() && count.iter().all(u8::is_ascii_digit);
    (is_count && !tag.is_empty() && hex.len() >= 4).then_some(hex)
}
