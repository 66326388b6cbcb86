//! The file system of `examples/kernel`, against git.

#[allow(unused_attributes, missing_debug_implementations, reason = "it is the root of a crate")]
#[path = "../../examples/kernel/src/lib.rs"]
mod commitfs;

use std::cell::Cell;
use std::fmt::Write;
use std::path::PathBuf;

use commitfs::{Disk, File, Mount, Node, resolve};
use gitpack::idx::Idx;
use gitpack::object::{Kind, Mode};
use gitpack::range::MIN_MEMORY;
use gitpack::{Engine, Error, ErrorKind, IndexedPack, ObjectId, Objects};

use crate::support::{Failure, Hash, MockDevice, Repo, both_hashes, echoes};

both_hashes!(
    a_mount_has_gits_files_though_the_disk_fails_now_and_then,
    names_that_lead_out_of_a_directory_are_not_listed,
);

/// A Git directory. Each file that is opened fails once, a call later than the one before it.
struct Directory(PathBuf, Cell<u64>);

impl Directory {
    fn of<I: ObjectId>(repo: &Repo<I>) -> Self {
        Self(repo.join(".git"), Cell::new(0))
    }
}

impl Disk for Directory {
    type File = MockDevice;

    fn open(&self, directory: &str, name: &[u8]) -> Result<Option<MockDevice>, Failure> {
        let bytes = std::fs::read(self.0.join(directory).join(str::from_utf8(name).unwrap()));
        let fail_at = Some(self.1.replace(self.1.get() + 1));
        Ok(bytes.ok().map(|bytes| MockDevice { fail_at, ..MockDevice::new(bytes) }))
    }
}

fn again<T>(mut call: impl FnMut() -> Result<T, Error>) -> T {
    let mut results = (0..100).map(|_| call());
    results.find(|it| !it.as_ref().is_err_and(|it| it.kind() == ErrorKind::Read)).unwrap().unwrap()
}

/// All entries, two in each call.
fn entries<H: Hash>(
    mount: &mut Mount<Directory, impl Objects<Id = H::Id>, H>,
    directory: &Node<H::Id>,
) -> Vec<(String, Node<H::Id>)> {
    let (mut entries, mut position) = (Vec::new(), 0);
    loop {
        let before = entries.len();
        position = again(|| {
            mount.read_dir(directory, position, |name, node| {
                let has_room = entries.len() < before + 2;
                entries.extend(has_room.then(|| (String::from_utf8(name.into()).unwrap(), node)));
                has_room
            })
        });
        if entries.len() == before {
            return entries;
        }
    }
}

fn a_mount_has_gits_files_though_the_disk_fails_now_and_then<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 8);
    let pack = repo.pack("main", &[]);
    let idx = repo.index_pack(&pack, &[]).unwrap().0;
    repo.write("src/loose.bin", echoes(1, 100_000));
    repo.commit("Loose");
    repo.git(&["pack-refs", "--all"]);

    let pack = MockDevice { fail_at: Some(30), ..MockDevice::new(pack) };
    let pack = IndexedPack::new(pack, Idx::new(MockDevice::new(idx)).unwrap()).unwrap();
    let (mut engine, mut cache) = (Engine::with_hasher(H::default()), vec![0; 64 << 10]);
    let disk = Directory::of(&repo);
    let head = again(|| resolve(&disk, b"HEAD"));
    assert_eq!(resolve::<H::Id>(&disk, b"refs/heads/none"), Err(ErrorKind::RefNotFound.into()));
    let mut mount = Mount::new(Directory::of(&repo), pack, &mut engine, &mut cache);
    let mut memory = vec![0; MIN_MEMORY];
    let mut file = File::new(H::Id::ZERO, H::default(), &mut memory[..]);

    let mut listing = String::new();
    let mut pending = vec![(String::new(), again(|| mount.root(&head)))];
    while let Some((path, node)) = pending.pop() {
        if node.mode == Mode::Tree {
            assert!(mount.open(&mut file, &node).is_err());
            for (name, entry) in entries(&mut mount, &node).into_iter().rev() {
                assert_eq!(again(|| mount.lookup(&node, name.as_bytes())), entry);
                pending.push((format!("{path}/{name}"), entry));
            }
            continue;
        }
        let size = again(|| mount.size(&node));
        write!(listing, "{:o} blob {} {size:7}\t{}\0", node.mode.bits(), node.id, &path[1..])
            .unwrap();
        again(|| mount.open(&mut file, &node));
        let data = repo.git(&["cat-file", "blob", &node.id.to_string()]);
        for (number, expected) in data.chunks(4096).enumerate().rev() {
            let mut page = [0; 4096];
            let len = again(|| mount.read(&mut file, 4096 * number as u64, &mut page));
            assert!(page[..len] == *expected, "{path}");
        }
    }
    assert_eq!(listing, repo.text(&["ls-tree", "-rlz", "HEAD"]));

    fn is_send(_: impl Send) {}
    is_send(file);
    is_send(mount);
}

fn names_that_lead_out_of_a_directory_are_not_listed<H: Hash>() {
    let repo = Repo::<H::Id>::new();
    let blob = repo.put(Kind::Blob, b"");
    let entry = |name| [format!("100644 {name}\0").as_bytes(), blob.as_ref()].concat();
    let id = repo.put(Kind::Tree, &[".", "..", "a/b", "safe"].map(entry).concat());
    let (mut engine, mut cache) = (Engine::with_hasher(H::default()), vec![0; 64 << 10]);
    let packs = crate::support::Shelf::<H::Id>::default();
    let mut mount = Mount::new(Directory::of(&repo), packs, &mut engine, &mut cache);
    let listed = entries(&mut mount, &Node { id, mode: Mode::Tree });
    assert_eq!(listed, [("safe".into(), Node { id: blob, mode: Mode::File })]);
}
