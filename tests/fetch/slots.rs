//! A device on mock NOR flash updates itself from git's servers and bundles.

use gitpack::bundle::Bundle;
use gitpack::error::{Buffer, Defect};
use gitpack::fetch::{Candidate, Installer, Want};
use gitpack::hash::Sha1;
use gitpack::object::Signature;
use gitpack::store::Changes;
use gitpack::{Engine, Error, ErrorKind, Sha1Id, Store, Workspace};

use crate::support::clients;
use crate::support::device::Device;
use crate::support::servers::Origin;
use crate::support::{Hash, both_hashes, noise};

both_hashes!(
    a_device_follows_a_branch_over_both_transports,
    the_changes_are_those_of_git_diff_tree,
    the_documented_memory_is_enough_for_the_worst_shape,
    a_bundle_goes_the_same_way,
    approval_gets_the_signature_and_the_bytes_that_git_signed,
);

const IMAGE: usize = 100_000;

/// An image, a second one that git will send as a delta, and 20 small files.
fn first_release<H: Hash>() -> Origin {
    let origin = Origin::new::<H::Id>();
    origin.write("firmware.bin", noise(1, IMAGE));
    origin.write("recovery.bin", &noise(1, IMAGE)[500..]);
    (0..20).for_each(|n| origin.write(&format!("etc/{n}.txt"), noise(n + 2, 100)));
    origin.write("etc/deep/empty", "");
    origin.write("etc/deep/twin", noise(2, 100));
    origin.commit::<H::Id>();
    origin
}

fn second_release<H: Hash>(origin: &Origin) {
    origin.write("firmware.bin", [noise(30, 200), noise(1, IMAGE)].concat());
    origin.write("etc/3.txt", "changed");
    origin.write("new/file", "added");
    origin.git("rm -q etc/4.txt");
    origin.git("mv recovery.bin rescue.bin");
    origin.commit::<H::Id>();
}

fn a_device_follows_a_branch_over_both_transports<H: Hash>() {
    for http in [false, true] {
        let (origin, device) = (first_release::<H>(), Device::<H>::new(256));
        let port = if http { origin.http() } else { origin.daemon() };
        // Gives the pack's size.
        let update = |slot| {
            let size = match http {
                true => device.update("main", &mut clients::http(port)),
                false => device.update("main", &mut clients::daemon(port, "/repo")),
            };
            assert_eq!(device.expect(&origin.files("main")), origin.id("main"));
            assert_eq!(device.slots().active().unwrap().index(), slot);
            size.unwrap() as usize
        };
        assert!((IMAGE..2 * IMAGE).contains(&update(0)), "first install");

        let before = device.operations();
        assert_eq!((update(0), device.operations()), (0, before), "nothing new");

        second_release::<H>(&origin);
        assert!(update(1) < 2000, "the next commit, with a renamed file");

        origin.git("reset -q --hard main~");
        assert!(update(0) < IMAGE + 2000, "a roll-back");

        let forgotten: H::Id = origin.id("main");
        origin.write("etc/0.txt", "rewritten");
        for words in ["commit -qa --amend -m other", "reflog expire --expire=now --all"] {
            origin.git(words);
        }
        origin.git("gc -q --prune=now");
        assert!(
            !origin
                .git("cat-file --batch-all-objects --batch-check")
                .contains(&forgotten.to_string())
        );
        assert!(update(1) > IMAGE, "a server that has forgotten our commit");

        device.slots().revert().unwrap();
        assert_eq!(device.slots().active().unwrap().commit(), forgotten);
        assert_eq!(device.slots().revert().unwrap_err().kind(), ErrorKind::NotFound);
    }
}

fn the_changes_are_those_of_git_diff_tree<H: Hash>() {
    let (origin, device) = (first_release::<H>(), Device::<H>::new(256));
    device.update("main", &mut clients::http(origin.http())).unwrap();
    second_release::<H>(&origin);
    device.update("main", &mut clients::http(origin.http())).unwrap();

    let (mut engine, mut walk) = (Engine::with_hasher(H::default()), [0; 4096]);
    let (mut workspace, slots) = (Workspace::new(&mut engine, &mut []), device.slots());
    let (mut store, mut changes) = (Store::new(&slots, &mut workspace), slots.changes(&mut walk));
    let (files, mut lines) = (origin.files("main"), Vec::new());
    while let Some(change) = changes.next(&mut store).unwrap() {
        let status =
            if change.after().is_none() { 'D' } else { change.before().map_or('A', |_| 'M') };
        lines.push(format!("{status}\t{}", change.path().escape_ascii()));
        if let (Some(entry), false) = (change.after(), change.is_tree()) {
            let mut content = Vec::new();
            store.write_to(&entry.id(), &mut content).unwrap();
            assert_eq!(content, files[change.path()].1);
        }
    }
    assert_eq!(lines.join("\n"), origin.git("diff-tree -r -t --name-status main~ main"));
}

/// Every directory is on one path, every name is as long as allowed, and every object changes.
fn the_documented_memory_is_enough_for_the_worst_shape<H: Hash>() {
    let (origin, device) = (Origin::new::<H::Id>(), Device::<H>::new(16));
    let (files, directories) = (6, 3);
    let mut walk = vec![0; Changes::<H::Id>::memory_size(files, directories, 4)];
    let mut memory = vec![0; Installer::memory_size(2 * (files + directories + 3))];
    let (mut engine, mut slots) = (Engine::with_hasher(H::default()), device.slots());
    let mut scratch = device.area(3);
    for tag in ["v1", "v2"] {
        (0..files)
            .for_each(|n| origin.write(&format!("aaaa/bbbb/cccc/{n:04}"), format!("{tag} {n}")));
        origin.commit::<H::Id>();
        origin.git(&format!("tag -am release {tag}"));
        let (mut session, mut pack) = (slots.session(tag).unwrap(), Vec::new());
        session.download(&mut clients::http(origin.http()), &mut pack, &mut walk).unwrap();
        let mut installer =
            Installer::insecure(&mut engine, &mut memory).with_scratch(&mut scratch);
        installer.install(&mut slots, &pack, &origin.id(tag)).unwrap();
    }
    let mut workspace = Workspace::new(&mut engine, &mut []);
    let mut store = Store::new(&slots, &mut workspace);
    let mut changes = slots.changes(&mut walk);
    let count = std::iter::from_fn(|| changes.next(&mut store).unwrap().map(drop)).count();
    assert_eq!(count, files + directories);

    // Nor is the figure far too high; and a walk that has failed does not go on without a directory.
    let less = walk.len() * 9 / 10;
    let mut changes = slots.changes(&mut walk[..less]);
    let mut errors = (0..20).filter_map(|_| Some(changes.next(&mut store).err()?.kind()));
    let first = errors.next();
    assert!(matches!(first, Some(ErrorKind::BufferTooSmall { buffer: Buffer::Walk, .. })));
    assert_eq!(errors.next(), first);
}

fn a_bundle_goes_the_same_way<H: Hash>() {
    let (origin, device) = (first_release::<H>(), Device::<H>::new(256));
    let whole = origin.git_with("bundle create -q - main", b"");
    second_release::<H>(&origin);
    origin.git("tag -am two v2");
    let thin = origin.git_with("bundle create -q - main~..v2", b"");
    assert!(thin.len() < 2000);
    let install = |card: &[u8], name| {
        let bundle = Bundle::new(card).unwrap();
        let result =
            device.with_installer(None, |it, slots| Ok(it.install_bundle(slots, &bundle, name)?));
        result.map_err(|error| error.kind())
    };
    assert_eq!(install(&thin, "v2"), Err(ErrorKind::WrongBase));
    assert_eq!(install(&whole, "v2"), Err(ErrorKind::RefNotFound));
    assert_eq!(install(&whole, "main"), Ok(true));
    device.expect(&origin.files("main~"));
    assert_eq!([install(&thin, "v2"), install(&thin, "v2")], [Ok(true), Ok(false)]);
    assert_eq!(device.expect(&origin.files("main")), origin.id("main"));

    origin.git("tag main main~");
    let both = origin.git_with("bundle create -q - refs/heads/main refs/tags/main", b"");
    assert_eq!(install(&both, "main"), Err(ErrorKind::AmbiguousRef));
    assert_eq!(install(&both, "refs/heads/main"), Ok(false));
}

#[test]
fn a_pinned_commit_or_tag_is_installed_once_wherever_the_branch_is() {
    let (origin, device) = (first_release::<Sha1>(), Device::<Sha1>::new(256));
    origin.git("tag -am one v1");
    second_release::<Sha1>(&origin);
    for pin in ["main~", "v1"] {
        let update = || device.update(Want::Id(origin.id(pin)), &mut clients::http(origin.http()));
        assert!(update().unwrap() > 0);
        assert_eq!(device.expect(&origin.files("v1")), origin.id("main~"));
        assert_eq!(update(), Ok(0));
    }
}

/// Git's "signing program" here keeps what it is given, and answers with its checksum.
fn sign_with_a_script(origin: &Origin) {
    use std::os::unix::fs::PermissionsExt;
    let script = "#!/bin/sh\ncat >.git/signed\nprintf '\\n[GNUPG:] SIG_CREATED \\n' >&2\n\
        { echo '-----BEGIN PGP SIGNATURE-----'; echo; cksum <.git/signed; \
        echo '-----END PGP SIGNATURE-----'; } | tee .git/armor\n";
    origin.write(".git/sign", script);
    std::fs::set_permissions(origin.path().join(".git/sign"), PermissionsExt::from_mode(0o755))
        .unwrap();
    origin.git("config gpg.program .git/sign");
}

fn approval_gets_the_signature_and_the_bytes_that_git_signed<H: Hash>() {
    let (origin, device) = (first_release::<H>(), Device::<H>::new(256));
    sign_with_a_script(&origin);
    let signed = |words| {
        origin.git(words);
        ["armor", "signed"]
            .map(|name| std::fs::read(origin.path().join(".git").join(name)).unwrap())
    };
    let (of_commit, of_tag) = (signed("commit -qS --amend -m signed"), signed("tag -sm one v1"));
    let parts = |it: Signature| {
        [it.armor().collect::<Vec<_>>().concat(), it.signed_bytes().collect::<Vec<_>>().concat()]
    };
    let pack = origin.git_with("pack-objects -q --revs --stdout", b"v1\n");

    for verdict in [false, true] {
        let mut approve = |candidate: Candidate<H::Id>| {
            assert_eq!(candidate.id(), origin.id("main"));
            assert_eq!(parts(candidate.commit().signature().unwrap()), of_commit);
            assert_eq!(parts(candidate.tag().unwrap().signature().unwrap()), of_tag);
            verdict
        };
        let before = device.slot_bytes();
        let result = device.with_installer(Some(&mut approve), |installer, slots| {
            Ok(installer.install(slots, &pack, &origin.id("v1"))?)
        });
        assert_eq!(result, if verdict { Ok(()) } else { Err(ErrorKind::Rejected.into()) });
        assert_eq!(device.slot_bytes() == before, !verdict);
    }
}

/// Installs a commit of an image and this entry, from a pack of all that the repository has.
fn install_with(
    origin: &Origin,
    device: &Device<Sha1>,
    entry: (u32, &[u8], Sha1Id),
) -> Result<(), Error> {
    let image = (0o100_644, &b"firmware.bin"[..], origin.object("blob", b"image"));
    let commit = origin.commit_tree(origin.tree(&[entry, image]));
    let ids = origin.git_with("cat-file --batch-all-objects --batch-check=%(objectname)", b"");
    let pack = origin.git_with("pack-objects -q --stdout", &ids);
    device.with_installer(None, |installer, slots| Ok(installer.install(slots, &pack, &commit)?))
}

#[test]
fn a_commit_that_cannot_be_installed_leaves_both_slots_alone() {
    let (origin, device) = (Origin::new::<Sha1Id>(), Device::<Sha1>::new(16));
    let blob: Sha1Id = origin.object("blob", b"content");
    for name in [".gitignore", "...", ".gi", "a\\b"] {
        install_with(&origin, &device, (0o100_644, name.as_bytes(), blob)).unwrap();
    }
    install_with(&origin, &device, (0o160_000, b"a", Sha1Id::new([1; 20]))).unwrap();
    let before = device.slot_bytes();
    let refusal = |entry| install_with(&origin, &device, entry).unwrap_err().kind();

    for name in [".", "..", ".GIT", "a/b", "/a", "long name/", "..\\a", "a\\.git"] {
        assert_eq!(refusal((0o100_644, name.as_bytes(), blob)), Defect::FileName.into());
    }
    assert_eq!(refusal((0o100_644, b"a", Sha1Id::new([1; 20]))), ErrorKind::NotFound);
    assert_eq!(refusal((0o40_000, b"a", blob)), Defect::Tree.into());
    let large = origin.object("blob", &[0; 16 << 10]);
    let too_small = refusal((0o100_644, b"a", large));
    assert!(matches!(too_small, ErrorKind::BufferTooSmall { buffer: Buffer::Slot, .. }));
    for tree in [&b"100644 a"[..], b"100644 a\0short id", b" a\0", b"100648 a\0", b"100644 \0"] {
        assert_eq!(refusal((0o40_000, b"a", origin.object("tree", tree))), Defect::Tree.into());
    }
    for (entry, kind) in [
        ((0o100_644, &b"no image"[..], blob), ErrorKind::PathNotFound),
        ((0o120_000, b"firmware.bin", blob), ErrorKind::WrongKind),
    ] {
        origin.commit_tree(origin.tree(&[entry]));
        let error = device.update("main", &mut clients::http(origin.http())).unwrap_err();
        assert_eq!(error.kind(), kind);
    }
    assert_eq!(device.slot_bytes(), before);
}

#[test]
fn a_tree_that_repeats_a_subtree_costs_only_its_objects() {
    let (origin, device) = (Origin::new::<Sha1Id>(), Device::<Sha1>::new(16));
    let mut entry: (u32, Sha1Id) = (0o100_644, origin.object("blob", b"leaf"));
    for _ in 0..20 {
        entry = (
            0o40_000,
            origin.tree(&[b"a", b"b", b"c", b"d"].map(|name| (entry.0, &name[..], entry.1))),
        );
    }
    install_with(&origin, &device, (entry.0, b"bomb", entry.1)).unwrap();
    let slots = device.slots();
    assert_eq!(
        Device::<Sha1>::read(
            slots.active().unwrap().file(format!("bomb{}", "/c".repeat(20))).unwrap()
        ),
        b"leaf"
    );
}
