//! `host::Repository` by itself, with no map and no command around it.

use gitpack::hash::{ObjectFormat, Sha1Dc};
use gitpack::host::{GraphOptions, MidxOptions};
use gitpack::object::Kind;
use gitpack::{ErrorKind, Limit, Limits};

use super::*;
use crate::support::{Forge, blob_id, both_hashes, noise, replace_tail};

both_hashes!(
    every_kind_of_store_reads_as_git_does,
    errors_have_a_kind_and_a_file,
    git_may_commit_and_repack_meanwhile,
    a_base_that_passes_the_memory_goes_to_scratch,
    derived_files_are_gits_and_appear_only_at_the_commit,
);

fn every_kind_of_store_reads_as_git_does<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(3, 4);
    // Large enough to be read in blocks, in a pack and loose.
    for (seed, repack) in [(1, "repack -qd"), (2, "repack -qd --write-midx"), (3, "version")] {
        repo.write("large", noise(seed, 100_000));
        repo.commit("Large");
        git(&repo, repack);
    }
    repo.write("bare.pack", repo.pack("main\nv1", &[]));
    git(&repo, "bundle create -q all.bundle --all");
    git(&repo, "clone -q --shared . borrower");
    let objects = repo.objects();
    for store in words(". .git/objects borrower all.bundle bare.pack") {
        let repository = open::<H>(&repo, store);
        std::thread::scope(|scope| {
            for half in objects.chunks(objects.len().div_ceil(2)) {
                let repository = &repository;
                scope.spawn(move || {
                    for object in half {
                        assert!(
                            repository.read(&object.id).unwrap()
                                == (object.kind, object.data.clone())
                        );
                    }
                });
            }
        });
        assert!(repository.read_file(&repo.id("HEAD"), "large").unwrap() == repo.read("large"));
        assert!(repository.take_warnings().is_empty());
    }
    assert_eq!(refs_agree::<H>(&repo, "borrower"), "");
    assert_eq!(
        open::<H>(&repo, "all.bundle").refs().unwrap(),
        open::<H>(&repo, ".").refs().unwrap()
    );
}

fn errors_have_a_kind_and_a_file<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 2);
    let (repository, head) = (open::<H>(&repo, "."), repo.id("HEAD"));
    assert_eq!(repository.resolve("no").unwrap_err().kind(), ErrorKind::RefNotFound);
    assert_eq!(repository.read_file(&head, "no").unwrap_err().kind(), ErrorKind::PathNotFound);
    assert_eq!(repository.read_file(&head, "src").unwrap_err().kind(), ErrorKind::WrongKind);
    let absent = blob_id::<H>(b"absent");
    let error = repository.read(&absent).unwrap_err();
    assert!(error.kind() == ErrorKind::NotFound && error.to_string().contains(&absent.to_string()));

    let id = repo.put(Kind::Blob, b"cut short");
    repo.write(loose_path(id), &repo.read(loose_path(id))[..12]);
    assert_eq!(open::<H>(&repo, ".").read(&id).unwrap_err().path(), repo.join(loose_path(id)));
    let options = RepositoryOptions::new().with_limits(Limits::new().with(Limit::ObjectSize, 10));
    let error =
        Repository::open_with(repo.path(), H::default(), options).unwrap().read(&head).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::LimitExceeded { .. }));
    let expected = (H::Id::FORMAT != ObjectFormat::Sha1).then_some(ErrorKind::WrongObjectFormat);
    let by_default: Result<Repository<Sha1Dc>, _> = Repository::open(repo.path());
    assert_eq!(by_default.err().map(|error| error.kind()), expected);
}

fn git_may_commit_and_repack_meanwhile<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 4);
    git(&repo, "pack-refs --all");
    let repository = open::<H>(&repo, ".");
    for _ in 0..3 {
        assert_eq!(repository.resolve("main").unwrap(), repo.id("main"));
        git(&repo, "update-ref refs/heads/main main~");
        git(&repo, "pack-refs --all");
    }
    for (n, change) in
        ["version", "repack -qd", "version", "gc -q --prune=now"].into_iter().enumerate()
    {
        // It lists these as loose objects, which may be gone when it reads them.
        let (unread, old) =
            ([open::<H>(&repo, "."), open::<H>(&repo, ".")], repo.id("HEAD:data.csv"));
        repo.write("new", n.to_string());
        let head = repo.commit("New");
        git(&repo, change);
        let name = if n == 0 { &head.to_string()[..10] } else { "main^0" };
        assert_eq!(repository.resolve(name).unwrap(), head);
        assert_eq!(repository.read_file(&head, "new").unwrap(), repo.read("new"));
        let mut written = Vec::new();
        unread[0].write_to(&old, &mut written).unwrap();
        assert!(
            written == repo.git(&words("show HEAD~:data.csv"))
                && unread[1].read(&old).unwrap().1 == written
        );
    }
}

fn a_base_that_passes_the_memory_goes_to_scratch<H: Hash>() {
    let (repo, mut forge) = (Repo::<H::Id>::new(), Forge::new());
    let mut data = noise(1, 10_007).repeat(100);
    let mut offset = forge.blob(&data);
    for tail in [b"one", b"two", b"six"] {
        let (delta, result) = replace_tail(&data, tail);
        (offset, data) = (forge.ofs_delta(offset, &delta), result);
    }
    repo.add_pack(&forge.finish::<H>());
    let id = blob_id::<H>(&data);
    let read = |memory, dir| {
        let options = RepositoryOptions::new().with_memory(memory).with_scratch_dir(repo.join(dir));
        let (repository, mut out) =
            (Repository::open_with(repo.path(), H::default(), options)?, Vec::new());
        repository.write_to(&id, &mut out).map(|_| out)
    };
    // Without a place for the file, it works only if memory is enough.
    assert!(read(64 << 20, "absent").unwrap() == data);
    fs::create_dir(repo.join("scratch")).unwrap();
    for memory in [0, 1 << 20] {
        assert!(read(memory, "absent").unwrap_err().to_string().contains("absent: No such file"));
        assert!(read(memory, "scratch").unwrap() == data);
    }
    assert_eq!(fs::read_dir(repo.join("scratch")).unwrap().count(), 0);
}

fn derived_files_are_gits_and_appear_only_at_the_commit<H: Hash>() {
    let repo = Repo::<H::Id>::with_history(1, 4);
    git(&repo, "repack -qad");
    let repository = open::<H>(&repo, ".");
    let graph = repository.prepare_graph(GraphOptions::new().with_filters(true));
    let cases = [
        (graph, "info/commit-graph", "commit-graph write --changed-paths"),
        (
            repository.prepare_midx(&MidxOptions::new()),
            "pack/multi-pack-index",
            "multi-pack-index write",
        ),
    ];
    for (pending, path, gits) in cases {
        let path = repo.join(".git/objects").join(path);
        assert!(!path.exists());
        pending.unwrap().commit().unwrap();
        let ours = repo.read(&path);
        fs::remove_file(&path).unwrap();
        git(&repo, gits);
        assert!(ours == repo.read(&path), "{gits}");
    }
    repository.prepare_bitmap().unwrap().commit().unwrap();
    git(&repo, "rev-list --test-bitmap main");

    // A layer is not put on a chain that git has changed since.
    repo.commit("More");
    let layer = GraphOptions::new().with_split(gitpack::graph::Split::NoMerge);
    let pending = repository.prepare_graph(layer).unwrap();
    git(&repo, "commit-graph write --reachable");
    assert!(pending.commit().unwrap_err().to_string().contains("another process"));
    git(&repo, "commit-graph verify");
}
