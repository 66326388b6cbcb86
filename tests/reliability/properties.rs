//! The checks of the fuzz targets, on files that git made and on seeded changes to them.
//!
//! If `GITPACK_SEEDS` names a directory, each test leaves its files there for `ci/fuzz/run`.

use std::path::Path;

use fastrand::Rng;
use gitpack::ObjectId;
use gitpack::hash::Sha1;
use gitpack::object::Kind;
use zlib_rs::Strategy;

use crate::checks::{self, Input, recipe};
use crate::engines::zlib;
use crate::support::reftables::Reftables;
use crate::support::samples::Samples;
use crate::support::signing::{field, forged_signatures};
use crate::support::{Forge, Hash, blob_id, both_hashes, copy, delta, echoes, insert};

both_hashes!(
    deltas_make_what_a_plain_reading_of_the_format_makes,
    patches_make_what_a_plain_reading_of_the_format_makes,
    a_pack_decodes_alike_in_any_pieces_and_under_either_inflater,
    an_idx_finds_what_it_lists_and_never_leads_to_wrong_bytes,
    a_verified_multi_pack_index_answers_consistently,
    a_verified_bitmap_answers_as_a_plain_reading_does,
    a_verified_commit_graph_answers_as_brute_force_does,
    packed_refs_answer_as_a_plain_reading_does,
    a_verified_stack_of_reftables_finds_what_it_lists,
    objects_parse_alike_whole_and_in_pieces_and_every_walk_ends,
    bundles_chain_files_and_replies_read_alike_in_any_pieces,
    replies_in_the_old_protocols_read_alike_in_any_pieces,
    nothing_that_a_reader_believes_lies_outside_what_is_signed,
    the_indexers_agree_in_any_memory,
    any_range_of_any_chain_is_what_was_packed,
    a_sound_version_installs_with_every_file_and_a_refusal_leaves_the_old_one,
    whatever_the_replies_and_the_state_only_a_signed_commits_own_image_is_ready,
    whatever_a_standalone_file_holds_only_a_signed_commits_own_image_is_ready,
    whatever_a_bootloader_has_left_the_running_image_can_be_confirmed,
);

/// The flags of an [`Input`], and its files.
pub type Seed = (u8, Vec<Vec<u8>>);

fn mutate(rng: &mut Rng, files: &mut Vec<Vec<u8>>) {
    let (which, other) = (rng.usize(..files.len()), files[rng.usize(..files.len())].clone());
    let file = &mut files[which];
    // Headers, and what follows a fanout, deserve more than their share.
    let reach = rng.usize(..=file.len());
    let at = if rng.bool() { rng.usize(..=reach) } else { file.len() - rng.usize(..=reach) };
    let end = file.len().min(at + rng.usize(1..5));
    match rng.u8(..10) {
        0 => drop(file.drain(at..end)),
        1 => drop(file.splice(at..at, other.into_iter().skip(reach / 2).take(40))),
        2 => files.insert(which, other),
        3 | 4 => file[at..end].fill([0, 0x7f, 0x80, 0xff][rng.usize(..4)]),
        5 | 6 => file[at..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << rng.u8(..8)),
        _ => file[at..end].iter_mut().take(1).for_each(|byte| *byte = rng.u8(..)),
    }
}

/// Runs `check` on each seed, and on `rounds` changed ones. Flags in `free` are drawn at random.
fn hold<H: Hash>(name: &str, check: fn(&[u8]) -> bool, seeds: &[Seed], free: u8, rounds: u64) {
    let format = u8::from(H::Id::LEN == 32);
    for (number, (flags, files)) in seeds.iter().enumerate() {
        let input = Input::join([flags | format, 7 * (number as u8 % 3), 0, 16], files);
        assert!(check(&input), "seed {number} is refused");
        if let Some(seeds) = std::env::var_os("GITPACK_SEEDS") {
            let directory = Path::new(&seeds).join(name);
            std::fs::create_dir_all(&directory).unwrap();
            std::fs::write(directory.join(format!("{}-{number}", H::Id::FORMAT)), input).unwrap();
        }
    }
    let mut sound = 0;
    for round in 0..rounds {
        let mut rng = Rng::with_seed(round);
        let (flags, mut files) = seeds[rng.usize(..seeds.len())].clone();
        (0..rng.u8(1..3)).for_each(|_| mutate(&mut rng, &mut files));
        let flags = flags | format | rng.u8(..) & free;
        let [piece, high] = [(); 2].map(|()| rng.u8(..) >> rng.u8(..8));
        let input = Input::join([flags, piece, rng.u8(..), high], &files);
        let outcome = std::panic::catch_unwind(|| check(&input));
        sound += u64::from(outcome.unwrap_or_else(|_| panic!("round {round}: {input:02x?}")));
    }
    assert!((rounds / 50..rounds).contains(&sound), "{sound} of {rounds} changed inputs are sound");
}

fn deltas_make_what_a_plain_reading_of_the_format_makes<H: Hash>() {
    let entries = recipe::of_pack::<H>(&Samples::<H::Id>::new().pack());
    let mut seeds = vec![(4, vec![b"abc".to_vec(), vec![0, 0, 0x80, 0x91, 2, 9]])];
    for (number, entry) in entries.iter().enumerate().filter(|(_, entry)| entry[0] == 6) {
        if let [1..=4, _, base @ ..] = &entries[number - 1 - usize::from(entry[1])][..] {
            seeds.push((0, vec![base.to_vec(), [&[0, 0], &entry[2..]].concat()]));
        }
    }
    seeds.push((2, vec![b"hello".to_vec(), delta(5, 5, &[copy(1, 4), insert(b"!")])]));
    hold::<H>("delta", checks::delta, &seeds, 0b1_1000, 2000);
}

fn patches_make_what_a_plain_reading_of_the_format_makes<H: Hash>() {
    let mut seeds = Vec::new();
    for (words, edits) in [(40, 1), (300, 2), (500, 12)] {
        let ([old, new], mut file) =
            (crate::support::releases::relinked(1, words, edits), Vec::new());
        let new = [&new[new.len() / 2..], &new[..new.len() / 2]].concat();
        gitpack::patch::write(&old, &new, Default::default(), H::default(), &mut file).unwrap();
        let stream = &file[gitpack::patch::Header::<H::Id>::SIZE..];
        let instructions = miniz_oxide::inflate::decompress_to_vec_zlib(stream).unwrap();
        let kinds = [(0, instructions), (2, file), (4, new)];
        seeds.extend(kinds.map(|(flags, second)| (flags, vec![old.clone(), second])));
    }
    hold::<H>("patch", checks::patch, &seeds, 0, 1500);
}

fn a_pack_decodes_alike_in_any_pieces_and_under_either_inflater<H: Hash>() {
    let samples = Samples::<H::Id>::new();
    let [thin, old, new] = samples.update();
    let new = blob_id::<H>(&new);
    let mut large = Forge::new();
    large.blob(&old.repeat(60));
    let seeds = [
        (0, vec![samples.pack(), vec![], new.as_ref().to_vec()]),
        (0, vec![thin, old, new.as_ref().to_vec()]),
        (0, vec![large.finish::<H>()]),
    ];
    hold::<H>("pack", checks::pack, &seeds, 0, 400);
}

/// Zlib streams, as seeds with these flags.
fn streams(flags: u8) -> [Seed; 6] {
    let (text, zeros) = (echoes(1, 600), vec![0; 32_768 - 300]);
    // Blocks of each type, and a short stream whose last matches reach nearly 32 KiB back.
    let far = [&text[..40], &zeros, &text[..40]].concat();
    let streams = [
        (&text[..20], 0, Strategy::Default),
        (&text[..], 6, Strategy::Fixed),
        (&text[..], 6, Strategy::Default),
        (&zeros[..300], 6, Strategy::HuffmanOnly),
        (&far[..], 9, Strategy::Default),
        (&far[..], 9, Strategy::Fixed),
    ];
    streams.map(|(data, level, strategy)| (flags, vec![zlib(data, level, strategy)]))
}

#[test]
fn the_tiny_inflater_takes_and_refuses_what_zlib_does() {
    hold::<Sha1>("inflate", checks::inflate, &streams(0), 0b10, 3000);
}

fn any_range_of_any_chain_is_what_was_packed<H: Hash>() {
    let mut rng = Rng::with_seed(1);
    // Deltas that scatter a base of several windows. A changed byte moves a copy, or the next base.
    let mut scattered = |root: u8| {
        let mut files = vec![[&[root, 0], &echoes(1, 1250)[..]].concat()];
        let mut size = 80_000;
        for flags in [6, 7, 6] {
            let lens: Vec<_> = (0..120).map(|_| 1 + (rng.usize(..3000) >> rng.u8(..10))).collect();
            let copies = lens.iter().map(|len| copy(rng.usize(..size - len), *len));
            files.push([vec![flags, 0], insert(b"new"), copies.flatten().collect()].concat());
            size = lens.iter().sum();
        }
        (0, files)
    };
    let gits = (0, recipe::of_pack::<H>(&Samples::<H::Id>::new().pack()));
    let seeds = [&[gits, scattered(0x83), scattered(0xa3)][..], &streams(4)].concat();
    hold::<H>("range", checks::range, &seeds, 0b1000, 400);
}

fn an_idx_finds_what_it_lists_and_never_leads_to_wrong_bytes<H: Hash>() {
    let samples = Samples::<H::Id>::new();
    let [cruft, _, mtimes] = samples.cruft();
    let by_id = samples.repo.pack("main", &[]);
    let seeds = [(&cruft, "2"), (&cruft, "2,600"), (&by_id, "1")].map(|(pack, version)| {
        let flag = format!("--index-version={version}");
        let (idx, rev) = samples.repo.index_pack(pack, &[&flag]).unwrap();
        (0, vec![pack.clone(), idx, rev, mtimes.clone()])
    });
    hold::<H>("idx", checks::idx, &seeds, 0, 600);
}

fn a_verified_multi_pack_index_answers_consistently<H: Hash>() {
    let (midx, packs) = Samples::<H::Id>::new().midx();
    // The same file, but that its fifth chunk passes for large offsets.
    let mut large = midx.clone();
    large[60..64].copy_from_slice(b"LOFF");
    let plain = crate::support::Repo::<H::Id>::new();
    plain.add_pack(&packs[0].pack);
    plain.git(&["multi-pack-index", "write"]);
    let plain = plain.read(".git/objects/pack/multi-pack-index");
    let seeds = [(0, vec![midx.clone()]), (0, vec![midx, plain]), (0, vec![large])];
    hold::<H>("midx", checks::midx, &seeds, 0, 1500);
}

fn a_verified_bitmap_answers_as_a_plain_reading_does<H: Hash>() {
    // Enough objects for runs of words and for entries that build on others.
    let (small, large) =
        (Samples::<H::Id>::new().repo, crate::support::Repo::<H::Id>::with_history(1, 22));
    let files = [small.bitmap(true), large.bitmap(false), large.bitmap(true)];
    hold::<H>("bitmap", checks::bitmap, &files.map(|files| (0, files.into())), 0, 2000);
}

fn a_verified_commit_graph_answers_as_brute_force_does<H: Hash>() {
    let samples = Samples::<H::Id>::new();
    let mut seeds = vec![(0, vec![samples.graph()]), (0, samples.graph_chain().1)];

    let (repo, mut rng) = (crate::support::Repo::<H::Id>::new(), Rng::with_seed(1));
    let mut script = String::new();
    for mark in 1..=24 {
        script += &format!("commit refs/heads/b{mark}\nmark :{mark}\n");
        script += &format!("committer T <t> {} +0000\ndata 0\n", rng.u8(..));
        for parent in rng.choose_multiple(mark.max(7) - 6..mark, 1 + mark % 3) {
            script += &format!("merge :{parent}\n");
        }
    }
    repo.git_with(&["fast-import", "--quiet"], script.as_bytes());
    repo.git(&["-c", "commitGraph.generationVersion=1", "commit-graph", "write", "--reachable"]);
    seeds.push((0, vec![repo.read(".git/objects/info/commit-graph")]));
    let levelless = crate::support::histories::without_levels::<H>(&seeds[2].1[0]);
    seeds.push((0, vec![levelless]));
    hold::<H>("graph", checks::graph, &seeds, 0b100, 1500);
}

fn packed_refs_answer_as_a_plain_reading_does<H: Hash>() {
    let repo = crate::support::Repo::<H::Id>::with_history(1, 1);
    let names = ["heads/a", "heads/a.b/c", "heads/ab", "pull/1/head", "pull/10/head"];
    let script = names.map(|name| format!("create refs/{name} HEAD\n")).concat();
    repo.git_with(&["update-ref", "--stdin"], script.as_bytes());
    repo.git(&["pack-refs", "--all"]);
    let text = String::from_utf8(repo.read(".git/packed-refs")).unwrap();
    let saved = format!("\u{feff}{}", text.trim_end().replace('\n', "\r\n"));
    let reversed = text.split_inclusive('\n').rev().collect();
    let seeds = [text, saved, reversed].map(|text| (0, vec![text.into_bytes()]));
    hold::<H>("refs", checks::refs, &seeds, 0, 1500);
}

fn a_verified_stack_of_reftables_finds_what_it_lists<H: Hash>() {
    if !crate::support::have_git(2, 46) {
        return;
    }
    let deep = [("reftable.blockSize", "120"), ("core.logAllRefUpdates", "false")];
    let deep = Reftables::<H::Id>::new(&deep);
    deep.add((0..24).map(|n| format!("refs/{n}/{}", "x".repeat(30))));
    let seeds = [Reftables::small(), Reftables::new(&[]), deep].map(|it| (0, it.files()));
    hold::<H>("reftable", checks::reftable, &seeds, 0, 1500);
}

fn objects_parse_alike_whole_and_in_pieces_and_every_walk_ends<H: Hash>() {
    let Samples { mut objects, head, .. } = Samples::<H::Id>::new();
    objects.sort_by_key(|object| (object.id != head, object.kind));
    let armor = "-----BEGIN SSH SIGNATURE-----";
    let seeds = [false, true].map(|loose| {
        let files = objects.iter().map(|object| {
            let mut data = object.data.clone();
            match object.kind {
                Kind::Blob => data.truncate(60),
                Kind::Tag => data.extend(format!("{armor}\nAAAA\n").bytes()),
                Kind::Commit if object.id == head => {
                    let field = format!("gpgsig {armor}\n AAAA\ngpgsig-sha256 {armor}\n BBBB\n");
                    drop(data.splice(data.len() - 3..data.len() - 3, field.bytes()));
                }
                _ => {}
            }
            let (form, header) = match loose {
                true => (0, format!("{} {}\0", object.kind, data.len())),
                false => (object.kind as u8, String::new()),
            };
            [&[form], &object.id.as_ref()[..2], header.as_bytes(), &data].concat()
        });
        (0, files.collect())
    });
    hold::<H>("object", checks::object, &seeds, 0b11_1100, 500);
}

fn nothing_that_a_reader_believes_lies_outside_what_is_signed<H: Hash>() {
    let (id, who, mut seeds) = (blob_id::<H>(b""), "A <a> 7 +0000", Vec::new());
    for (armor, line, is_authority) in forged_signatures() {
        let [sha1, sha256] = ["gpgsig", "gpgsig-sha256"].map(|name| field(name, &armor));
        let commit =
            format!("tree {id}\nparent {id}\nauthor {who}\ncommitter {who}\n{sha1}{sha256}\nHi\n");
        let tag =
            format!("object {id}\ntype commit\ntag v1\ntagger {who}\ngpgsig x\n\nHi\n{armor}");
        for (flags, object) in [(0, commit), (4, tag)] {
            let flags = flags | u8::from(is_authority) << 3;
            seeds.push((flags, vec![object.into(), line.clone().into()]));
        }
    }
    hold::<H>("sshsig", checks::sshsig, &seeds, 0, 10_000);
}

fn bundles_chain_files_and_replies_read_alike_in_any_pieces<H: Hash>() {
    let samples = Samples::<H::Id>::new();
    let header = |bundle: Vec<u8>| bundle[..bundle.len().min(350)].to_vec();
    let replies = samples.replies();
    let seeds = [
        (0, vec![header(samples.bundle(2))]),
        (0, vec![header(samples.bundle(3))]),
        (0b100, vec![samples.graph_chain().0]),
        (0b1_1000, payloads(&replies)),
        (0b1000, vec![replies]),
    ];
    hold::<H>("lines", checks::lines, &seeds, 0b1100_0000, 3000);
}

fn replies_in_the_old_protocols_read_alike_in_any_pieces<H: Hash>() {
    let samples = Samples::<H::Id>::new();
    let banded = [(0, "multi_ack_detailed side-band-64k"), (1, "multi_ack side-band")];
    let mut seeds = Vec::new();
    for replies in banded.map(|(version, asked)| samples.old_replies(version, asked)) {
        seeds.extend([(0b1001_1000, payloads(&replies)), (0b1000_1000, vec![replies])]);
    }
    let bare =
        crate::support::dialects::hide(samples.old_replies(0, ""), "side-band side-band-64k");
    seeds.push((0b1000_1000, vec![bare]));
    hold::<H>("lines/old", checks::lines, &seeds, 0b100_0100, 3000);
}

/// The start of each pkt-line's payload, or the last digit of a special one.
fn payloads(mut stream: &[u8]) -> Vec<Vec<u8>> {
    let mut payloads = Vec::new();
    while let Some(digits) = stream.split_off(..4) {
        payloads.push(match usize::from_str_radix(str::from_utf8(digits).unwrap(), 16).unwrap() {
            ..4 => digits[3..].to_vec(),
            len => stream.split_off(..len - 4).unwrap().iter().take(340).copied().collect(),
        });
    }
    payloads
}

fn the_indexers_agree_in_any_memory<H: Hash>() {
    let samples = Samples::<H::Id>::new();
    let mut rng = Rng::with_seed(1);
    // Trees of deltas of both kinds, in any order, on a base that is in the pack or outside it.
    let mut forest = |root: u8| {
        let deltas = (0..14).map(|n| {
            let flags = [6, 6, 7, 0x17][rng.usize(..4)];
            vec![flags, rng.u8(..3), 1, n, 0xa0, 2 << (root >> 7)]
        });
        [[&[root, 0], &crate::support::noise(1, 64)[..]].concat()]
            .into_iter()
            .chain(deltas)
            .collect()
    };
    let seeds = [
        (0, recipe::of_pack::<H>(&samples.pack())),
        (0, forest(0x43)),
        (0, forest(0x63)),
        (0, forest(0xc3)),
        (4, vec![samples.repo.pack("main", &[])]),
    ];
    hold::<H>("indexers", checks::indexers, &seeds, 0b11_1000, 300);
}

fn a_sound_version_installs_with_every_file_and_a_refusal_leaves_the_old_one<H: Hash>() {
    let samples = Samples::<H::Id>::new();
    let parts = [":src/lib.rs", ":src", "^{tree}", ""];
    let versions = ["main~2", "main~"].map(|commit| parts.map(|part| format!("{commit}{part}")));
    let names = [&["main:empty".into()][..], versions.as_flattened(), &["v1".into()]].concat();
    let ids: Vec<_> = names.iter().map(|name| samples.repo.id(name)).collect();
    // The second version is whole, or deltas on the first in either order.
    let seeds = [None, Some([0x47, 3]), Some([0x56, 3])].map(|delta| {
        let files = ids.iter().enumerate().map(|(number, id)| {
            let object = samples.objects.iter().find(|object| object.id == *id).unwrap();
            let start = delta.filter(|_| (5..9).contains(&number));
            [&start.unwrap_or([object.kind as u8, 0])[..], &recipe::unlink(&object.data, &ids)]
                .concat()
        });
        (0, files.collect::<Vec<_>>())
    });
    hold::<H>("install", checks::install, &seeds, 0b1_1100, 500);
}

fn whatever_the_replies_and_the_state_only_a_signed_commits_own_image_is_ready<H: Hash>() {
    hold::<H>("updater", checks::updater, &crate::updater_seeds::seeds::<H>(), 0b101_0100, 3000);
}

fn whatever_a_standalone_file_holds_only_a_signed_commits_own_image_is_ready<H: Hash>() {
    let seeds = crate::updater_seeds::standalone_seeds::<H>();
    hold::<H>("standalone", checks::standalone, &seeds, 0b1100, 2000);
}

fn whatever_a_bootloader_has_left_the_running_image_can_be_confirmed<H: Hash>() {
    let entry = |sequence: u32, state: u32| {
        let mut crc = crc32fast::Hasher::new_with_initial(u32::MAX);
        crc.update(&sequence.to_le_bytes());
        let fields = [sequence, !0, !0, !0, !0, !0, state, crc.finalize()];
        fields.map(u32::to_le_bytes).concat()
    };
    let image = [0x96f3_b83d, 0, 16, 4, 0xc0de, 0x0008_6907, 0x5169].map(u32::to_le_bytes).concat();
    let magic = 0x77c2_95f3_60d2_ef7f_3552_500f_2cb6_7980_u128.to_be_bytes();
    let on_trial = [&[1][..], &[0xff; 15], &magic].concat();
    let seeds = [[1, 2], [7, 6], [0, u32::MAX - 1]].map(|[first, second]| {
        (0, vec![entry(first, 2), entry(second, 4), image.clone(), on_trial.clone(), magic.into()])
    });
    hold::<H>("bootloaders", checks::bootloaders, &seeds, 0, 1000);
}
