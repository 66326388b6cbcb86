//! Making a message safe to show: no control character reaches the terminal, and no login does.

use std::fmt::Display;
use std::io::{self, Write};

/// `text` with escapes for the characters that a terminal would obey, or that reorder a line.
pub fn printable(text: impl Display) -> String {
    let mut printable = String::new();
    for character in text.to_string().chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            printable.extend(character.escape_default());
        } else {
            printable.push(character);
        }
    }
    printable
}

/// `text` without what stands between `start` and the last `@` of any argument. A password may hold
/// a slash, so a URL's own syntax does not tell where its login ends.
fn without_logins(mut text: String, start: &str) -> String {
    for argument in std::env::args_os() {
        let argument = argument.to_string_lossy();
        let login = argument.split_once(start).and_then(|(_, rest)| rest.rsplit_once('@'));
        let Some((login, _)) = login.filter(|(login, _)| !login.is_empty()) else { continue };
        let (debug, ascii) = (login.escape_debug(), login.as_bytes().escape_ascii());
        for spelled in [format!("{login}@"), format!("{debug}@"), format!("{ascii}@")] {
            text = text.replace(&spelled, "***@");
        }
    }
    text
}

/// Writes one line to standard error. Unlike `eprintln!`, it does not panic when nobody listens.
pub fn show(message: impl Display) {
    let message = printable(without_logins(message.to_string(), "://"));
    let _ = writeln!(io::stderr(), "gitpack: {message}");
}

/// Ends the command with an error of usage, or with the help that was asked for.
pub fn exit_with(error: clap::Error) -> ! {
    if !error.use_stderr() {
        error.exit();
    }
    // An argument that is refused may also be a URL that lacks its scheme.
    let text = without_logins(without_logins(error.render().to_string(), "://"), ":");
    for line in text.lines() {
        let _ = writeln!(io::stderr(), "{}", printable(line));
    }
    std::process::exit(error.exit_code())
}
