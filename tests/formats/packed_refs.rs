//! `packed-refs` against `git for-each-ref`.

use std::iter::from_fn;

use gitpack::error::{Buffer, Defect};
use gitpack::refs::{PackedRefs, Target};
use gitpack::{ErrorKind, ObjectId, Sha1Id, Sha256Id, Source};

use crate::flaky::Outage;
use crate::support::{Hash, MockDevice, Repo, both_hashes};

both_hashes!(it_finds_and_lists_what_git_does_however_the_file_is_saved);

/// A ref's name, its id and what that peels to.
type Row<I> = (String, I, Option<I>);

fn list<I: ObjectId, S: Source>(refs: &PackedRefs<I, S>, prefix: &str) -> Vec<Row<I>> {
    let mut list = refs.list(prefix);
    let rows = from_fn(|| list.next().unwrap()).map(|found| {
        let name = refs.name(&found, &mut [0; 300]).unwrap().to_vec();
        (String::from_utf8(name).unwrap(), found.id(), found.peeled())
    });
    rows.collect()
}

fn it_finds_and_lists_what_git_does_however_the_file_is_saved<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 3);
    let long = format!("heads/{0}/{0}", "x".repeat(140));
    let names = ["heads/a", "heads/a-b", "heads/a.b/c", "heads/ab", "heads/é", "tags/z", &long];
    let names =
        names.map(String::from).into_iter().chain((0..40).map(|n| format!("pull/{n}/head")));
    let targets = ["HEAD", "v1", "HEAD~1"].into_iter().cycle();
    let target = |name: &str, it| if name.starts_with("heads") { "HEAD~2" } else { it };
    let script =
        names.zip(targets).map(|(it, to)| format!("create refs/{it} {}\n", target(&it, to)));
    repo.git_with(&["update-ref", "--stdin"], script.collect::<String>().as_bytes());
    repo.git(&["pack-refs", "--all"]);
    let gits = repo.text(&["for-each-ref", "--format=%(refname) %(objectname) %(*objectname)."]);
    let gits: Vec<Row<H::Id>> = gits
        .lines()
        .map(|line| line.strip_suffix('.').unwrap().split(' ').collect::<Vec<_>>())
        .map(|words| (words[0].into(), words[1].parse().unwrap(), words[2].parse().ok()))
        .collect();

    let text = String::from_utf8(repo.read(".git/packed-refs")).unwrap();
    let (header, body) = text.split_once('\n').unwrap();
    let joined = body.replace("\n^", "\t^");
    let reversed = joined.lines().rev().map(|it| it.replace('\t', "\n") + "\n").collect::<String>();
    let files = [
        (text.clone(), true, true),
        (format!("\u{feff}{}", text.replace('\n', "\r\n")), true, true),
        (text.trim_end().replace("head\n", "head \n\n# a remark\n"), true, true),
        (format!("\u{feff}{body}"), false, true),
        (format!("# pack-refs with: peeled \n{reversed}"), false, false),
        (format!("{header}\n{reversed}"), true, false),
    ];
    for (number, (file, says_sorted, sorted)) in files.into_iter().enumerate() {
        let device = MockDevice { most: [1000, 7][number % 2], ..MockDevice::new(file) };
        let mut refs = PackedRefs::<H::Id, _>::new(&device).unwrap();
        assert_eq!(refs.is_sorted(), says_sorted);
        if says_sorted && !sorted {
            refs.verify().unwrap();
        }
        for (name, id, peeled) in &gits {
            let found = refs.find(name).unwrap().unwrap();
            assert_eq!((found.id(), found.peeled()), (*id, *peeled), "{name} in file {number}");
            assert_eq!(refs.find(format!("{name}!")), Ok(None));
        }
        for prefix in ["", "refs/", "refs/heads/a", "refs/pull/1", "refs/tags/", "refs/q", "a", "z"]
        {
            let mut ours = list(&refs, prefix);
            if !sorted {
                ours.reverse();
            }
            assert!(
                ours.iter().eq(gits.iter().filter(|row| row.0.starts_with(prefix))),
                "{prefix}"
            );
            assert_eq!(refs.find(prefix).unwrap().is_some(), prefix == "refs/heads/a");
        }
        refs.verify().unwrap();
        assert_eq!(refs.is_sorted(), sorted);
    }

    let outage = Outage::default();
    let refs = PackedRefs::<H::Id, _>::new(outage.source(text.as_bytes())).unwrap();
    let pulls = gits.iter().filter(|row| row.0.starts_with("refs/pull/1")).map(|row| row.1);
    outage.at_every_call(&pulls.collect::<Vec<_>>(), 8, || {
        let mut list = refs.list("refs/pull/1");
        from_fn(|| outage.retry(|| list.next())).map(|found| found.id()).collect()
    });
}

#[test]
fn a_look_up_reads_a_logarithm_of_the_file() {
    let [few, many] = [100, 10_000].map(|count| {
        let lines = (0..count).map(|n| format!("{n:040} refs/tags/{n:05}\n"));
        let text = format!("# pack-refs with: sorted \n{}", lines.collect::<String>());
        let device = MockDevice::new(text);
        let found = PackedRefs::<Sha1Id, _>::new(&device).unwrap().find("refs/tags/00077").unwrap();
        assert_eq!(found.unwrap().id().to_string(), format!("{:040}", 77));
        device.calls.get()
    });
    assert!(many < 2 * few, "{few} and {many}");
}

#[test]
fn a_malformed_line_is_an_error_at_its_offset() {
    let id = "12".repeat(20);
    let lines = ["<<<<<<< ours", &id, &format!("{id}  a"), &format!("{id}\ta"), "^12", "\0"];
    for line in lines {
        let text = format!("{id} refs/heads/a\n{line}\n");
        let error = PackedRefs::<Sha1Id, _>::new(text.as_bytes()).unwrap().find("a").unwrap_err();
        assert_eq!((error.kind(), error.offset()), (Defect::TextLine.into(), Some(54)), "{line}");
    }
    let text = format!("{id} refs/heads/a\n{} refs/heads/a", "34".repeat(20));
    let error = PackedRefs::<Sha256Id, _>::new(text.as_bytes()).unwrap().verify().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::WrongObjectFormat);

    let refs = PackedRefs::<Sha1Id, _>::new(text.as_bytes()).unwrap();
    let last = refs.find("refs/heads/a").unwrap().unwrap();
    assert_eq!(last.id(), Sha1Id::new([0x34; 20]));
    let short = ErrorKind::BufferTooSmall { buffer: Buffer::Name, needed: 12 };
    assert_eq!(refs.name(&last, &mut [0; 11]).unwrap_err().kind(), short);
    assert_eq!(PackedRefs::<Sha1Id, _>::new(b"").unwrap().find("HEAD"), Ok(None));
}

#[test]
fn a_loose_ref_holds_an_id_or_a_safe_name() {
    let id = Sha1Id::new([0x12; 20]);
    for text in [format!("{id}"), format!("\u{feff}{id}\r\n"), format!("{id}\t\tbranch 'a'\nx")] {
        assert_eq!(Target::parse(text.as_bytes()), Ok(Target::Id(id)));
    }
    assert_eq!(Target::<Sha1Id>::parse(b"ref:refs/a \r\n"), Ok(Target::Symbolic(b"refs/a")));
    for text in ["", "ref: ../config", "ref: /etc/passwd", &"0".repeat(40), &format!("{id}0")] {
        assert_eq!(Target::<Sha1Id>::parse(text.as_bytes()), Err(Defect::TextLine.into()));
    }
}
