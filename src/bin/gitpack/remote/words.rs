//! A server's own text, fit for a message. Its control characters are escaped where that is shown.

use std::sync::{Mutex, PoisonError};

const MAX_CHARACTERS: usize = 1000;

/// The passwords and tokens of this run, the longest first. A server may repeat them anywhere.
static SECRETS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Keeps `secret` out of each [`excerpt`], unless it is so short that it would match all over.
pub fn conceal(secret: &[u8]) {
    let mut secrets = SECRETS.lock().unwrap_or_else(PoisonError::into_inner);
    secrets.extend((secret.len() >= 4).then(|| String::from_utf8_lossy(secret).into_owned()));
    secrets.sort_by_key(|it| std::cmp::Reverse(it.len()));
}

/// One line of bounded length, with no secret.
pub fn excerpt(text: &str) -> String {
    let secrets = SECRETS.lock().unwrap_or_else(PoisonError::into_inner);
    let mut text = secrets.iter().fold(text.to_owned(), |text, it| text.replace(it, "***"));
    // A long text comes cut, perhaps within a secret.
    let starts = secrets.iter().flat_map(|it| (4..it.len()).filter_map(|len| it.get(..len)));
    if let Some(len) = starts.filter(|start| text.ends_with(start)).map(str::len).max() {
        text.replace_range(text.len() - len.., "***");
    }
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    line.char_indices()
        .nth(MAX_CHARACTERS)
        .map_or(line.clone(), |it| line[..it.0].to_owned() + "...")
}
