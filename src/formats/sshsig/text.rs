//! Words and base64, in `const fn`s, so that a key in a `const` needs no parser in flash.

/// The six bits of a base64 digit.
pub(super) const fn base64_digit(digit: u8) -> Option<u8> {
    Some(match digit {
        b'A'..=b'Z' => digit - b'A',
        b'a'..=b'z' => digit - b'a' + 26,
        b'0'..=b'9' => digit - b'0' + 52,
        b'+' => 62,
        b'/' => 63,
        _ => return None,
    })
}

/// Decodes as much of `text` as fits into `to`. Gives the length of all that it stands for.
pub(super) const fn decode_base64(text: &[u8], mut to: &mut [u8]) -> Option<usize> {
    let (mut digits, padding) = match text {
        [digits @ .., b'=', b'='] => (digits, 2),
        [digits @ .., b'='] => (digits, 1),
        digits => (digits, 0),
    };
    let (mut len, mut bits, mut count) = (0, 0u32, 0);
    while let [digit, rest @ ..] = digits {
        let Some(digit) = base64_digit(*digit) else { return None };
        digits = rest;
        bits = bits << 6 | digit as u32;
        count += 6;
        if count >= 8 {
            count -= 8;
            len += 1;
            if let [free, rest @ ..] = to {
                *free = (bits >> count) as u8;
                to = rest;
            }
            bits &= (1 << count) - 1;
        }
    }
    // Each `=` stands for two bits that are zero.
    if bits == 0 && count == 2 * padding { Some(len) } else { None }
}

/// The first word, and what follows the blanks after it.
pub(super) const fn word(text: &[u8]) -> (&[u8], &[u8]) {
    let mut len = 0;
    while let Some((word, rest)) = text.split_at_checked(len) {
        if let [b' ' | b'\t', ..] = rest {
            return (word, rest.trim_ascii_start());
        }
        len += 1;
    }
    (text, &[])
}

pub(super) const fn contains(mut text: &[u8], byte: u8) -> bool {
    while let [first, rest @ ..] = text {
        if *first == byte {
            return true;
        }
        text = rest;
    }
    false
}

pub(super) const fn equal(mut a: &[u8], mut b: &[u8]) -> bool {
    while let ([x, a_rest @ ..], [y, b_rest @ ..]) = (a, b) {
        if *x != *y {
            return false;
        }
        (a, b) = (a_rest, b_rest);
    }
    a.is_empty() && b.is_empty()
}
