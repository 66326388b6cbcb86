//! The syntax of `config`.

use gitpack::Sha1Id;

use self::syntax::{Setting, parse};
use super::*;

#[path = "../../../src/formats/config.rs"]
mod syntax;

#[test]
fn any_text_gives_the_settings_that_git_finds() {
    let repo = Repo::<Sha1Id>::new();
    let starts = [
        "[Core]\n",
        "[a \"B c\"]",
        "[a.B]\r\n",
        "[a \"\\\"\\x\"]\n",
        "# x\n",
        "Key",
        "k-2 = ",
        "k=",
        "\n\tk\t=\t",
    ];
    let others = [
        "v", "é", " ", "\t", "\"", "\" x \"", "\\\n", "\\\r\n", "\\t", "\\\"", "\\x", ";", "#",
        "=", "[", "]", "\n", "\r\n",
    ];
    let (mut rng, mut sound) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..300 {
        let mut text = String::from("[s]\n");
        for _ in 0..3 {
            text += starts[rng.usize(..starts.len())];
            (0..rng.u8(..4)).for_each(|_| text += others[rng.usize(..others.len())]);
            text += ["\n", "\n", ""][rng.usize(..3)];
        }
        repo.write("file", &text);
        let gits = repo.command().args(words("config -f file -lz")).output().unwrap();
        let (settings, malformed) = parse(text.as_bytes());
        assert_eq!(malformed.is_none(), gits.status.success(), "{text:?}");
        let line = |it: &Setting| match &it.value {
            Some(value) => format!("{}\n{}\0", it.name, str::from_utf8(value).unwrap()),
            None => format!("{}\0", it.name),
        };
        // Before 2.45, git made a space of each tab between words.
        let [ours, gits] =
            [settings.iter().map(line).collect(), String::from_utf8(gits.stdout).unwrap()];
        assert_eq!(ours.replace('\t', " "), gits.replace('\t', " "), "{text:?}");
        sound += usize::from(malformed.is_none());
    }
    assert!((50..250).contains(&sound), "{sound}");
}
