//! The names that git allows for a ref.

/// Whether `git check-ref-format --allow-onelevel` takes `name`. The file of such a ref lies inside
/// its repository, so check a name before it becomes a path or a URL.
pub fn is_ref_name(name: &[u8]) -> bool {
    let bad_byte = |byte: &u8| byte.is_ascii_control() || b" ~^:?*[\\".contains(byte);
    let bad_part = |part: &[u8]| matches!(part, [] | [b'.', ..]) || part.ends_with(b".lock");
    !(name.iter().any(bad_byte)
        || name.split(|&byte| byte == b'/').any(bad_part)
        || name.windows(2).any(|pair| pair == b".." || pair == b"@{")
        || name.ends_with(b".")
        || name == b"@")
}
