//! `cat` of a range, and of an object that is larger than its memory.

use gitpack::object::Kind;

use super::{fails, ok, packs};
use crate::support::{Forge, Hash, Repo, blob_id, both_hashes, echoes, gitpack, replace_tail};

both_hashes!(
    cat_prints_any_range_in_any_memory_with_no_temporary_file,
    damage_outside_the_range_fails_before_any_output,
    a_spare_stands_in_for_the_damaged_base_of_a_large_object,
);

/// A repository with a file that is three deltas deep, its base, and the file.
fn deltified<H: Hash>() -> (Repo<H::Id>, Vec<u8>, Vec<u8>) {
    let (repo, mut forge, base) = (Repo::<H::Id>::new(), Forge::new(), echoes(1, 1_200_000));
    let (mut offset, mut data) = (forge.blob(&base), base.clone());
    for tail in [b"one", b"two", b"six"] {
        let (delta, result) = replace_tail(&data, tail);
        offset = forge.ofs_delta(offset, &delta);
        data = result;
    }
    repo.add_pack(&forge.finish::<H>());
    let data = repo.git(&["cat-file", "blob", &blob_id::<H>(&data).to_string()]);
    (repo, base, data)
}

fn damage<H: Hash>(repo: &Repo<H::Id>) {
    let path = &packs(repo)[0];
    let mut pack = repo.read(path);
    let late = pack.len() - 2000;
    pack[late] ^= 1;
    repo.write(path, pack);
}

fn cat_prints_any_range_in_any_memory_with_no_temporary_file<H: Hash>() {
    let (repo, _, data) = deltified::<H>();
    let (id, size) = (blob_id::<H>(&data), data.len());
    for (flags, range) in [
        ("--memory 1M".into(), 0..size),
        ("--memory 0".into(), 0..size),
        ("--offset 1M --length 4K --memory 1M".into(), 1 << 20..(1 << 20) + 4096),
        ("--length 7".into(), 0..7),
        ("--offset 5 --length 0".into(), 0..0),
        (format!("--offset {}", size - 5), size - 5..size),
        (format!("--offset {} --length {}", size - 5, u64::MAX), size - 5..size),
        ("--offset 2G --length 1".into(), 0..0),
    ] {
        let line = format!("cat . {id} --scratch absent {flags}");
        assert!(ok(&repo, &line).0 == data[range], "{flags}");
    }
}

fn damage_outside_the_range_fails_before_any_output<H: Hash>() {
    let (repo, _, data) = deltified::<H>();
    damage::<H>(&repo);
    let id = blob_id::<H>(&data).to_string();
    fails(&repo, &format!("cat . {id} --length 7"), &[".pack", "offset 12"]);
    let output = gitpack(repo.path()).args(["cat", ".", &id, "--length", "7"]).output().unwrap();
    assert_eq!(output.stdout, b"");
    fails(&repo, &format!("cat . {id} --memory 1M"), &[".pack"]);
}

fn a_spare_stands_in_for_the_damaged_base_of_a_large_object<H: Hash>() {
    let (repo, base, data) = deltified::<H>();
    let other = Repo::<H::Id>::new();
    let spare = super::loose_path(other.put(Kind::Blob, &base));
    repo.write(&spare, other.read(&spare));
    damage::<H>(&repo);
    let (output, warnings) = ok(&repo, &format!("cat . {} --memory 1M", blob_id::<H>(&data)));
    assert!(output == data && warnings.contains("another copy"), "{warnings}");
}
