//! Files whose blobs are not what was committed: attributes, and Git LFS.

use super::*;

both_hashes!(the_files_are_those_of_git_clone);

/// Commits these files as they are, whatever their attributes say.
fn commit_raw(origin: &Origin, files: &[(&str, &[u8])]) {
    for (path, content) in files {
        let id = origin.git_with("hash-object -w --stdin --no-filters", content);
        let id = str::from_utf8(&id).unwrap().trim();
        origin.git(&format!("update-index --add --cacheinfo 100644,{id},{path}"));
    }
    let tree = origin.git("write-tree");
    let commit = origin.git(&format!("commit-tree -m next {tree}"));
    origin.git(&format!("update-ref refs/heads/main {commit}"));
}

/// The files that `git clone` writes in `directory`.
fn cloned(origin: &Origin, directory: &str) -> Files {
    let client = Client::new();
    origin.git(&format!("clone -q . {}", client.join("clone").display()));
    fs::remove_dir_all(client.join("clone/.git")).unwrap();
    fs::rename(client.join("clone").join(directory), client.join("dir")).unwrap();
    client.files()
}

fn the_files_are_those_of_git_clone<H: Hash>() {
    let attributes = [
        "text",
        "text=auto",
        "eol=lf",
        "eol=crlf",
        "text eol=crlf",
        "text=auto eol=crlf",
        "text=input eol=crlf",
        "-text eol=crlf",
        "-crlf eol=crlf",
        "text -crlf eol=crlf",
        "binary eol=crlf",
        "dos",
        "ident",
        "ident eol=crlf working-tree-encoding=utf-16le",
        "working-tree-encoding=UTF-8",
        "working-tree-encoding=UTF-16",
        "working-tree-encoding=UTF16BE",
        "working-tree-encoding=UTF-16LE-BOM",
        "working-tree-encoding=UTF-16BE-BOM",
        "working-tree-encoding=ISO-8859-1",
        "filter=unknown",
    ];
    let [odd, odder] = [127, 128].map(|len| "x".repeat(len) + "\x01\n");
    let contents =
        ["", "a\n\né", "a\r\nb\n", "a\rb\n", "a\0\n", "a\n\x1a", "$Id$ $Id $Id$\n", &odd, &odder];
    let (origin, client) = (Origin::new::<H::Id>(), Client::new());
    let lines = attributes.iter().enumerate().map(|(n, line)| format!("{n}-* {line}\r\n"));
    let text = "[attr]dos text eol=crlf\n".to_owned() + &lines.collect::<String>();
    for n in 0..attributes.len() {
        contents.iter().enumerate().for_each(|(m, it)| origin.write(&format!("{n}-{m}"), it));
    }
    origin.git("add -A");
    commit_raw(&origin, &[(".gitattributes", text.as_bytes())]);
    let url = url("git", origin.daemon());
    succeeds(&mut client.command(&url, "main"));
    let (ours, theirs) = (client.files(), cloned(&origin, ""));
    assert_eq!(ours.len(), theirs.len());
    for (path, file) in &theirs {
        assert_eq!(&ours[path], file, "{}", path.escape_ascii());
    }
    assert!(ours != origin.files("main"));

    // A converted file is not taken for an edit, and follows its attributes.
    commit_raw(&origin, &[(".gitattributes", b"* text=auto\n")]);
    client.follows(&url, &origin);
}

#[test]
fn nested_attributes_and_those_above_a_subdirectory_count() {
    for filter in [true, false] {
        let origin = Origin::new::<Sha1Id>();
        origin.git(&format!("config uploadpack.allowFilter {filter}"));
        let paths = ["a/b/x.bat", "a/b/y", "a/b/z", "a/b/c/x.bat", "a/b/c/w", "a/b/d/w", "a/b.bat"];
        commit_raw(&origin, &paths.map(|path| (path, &b"line\n"[..])));
        let (url, clients) = (url("git", origin.daemon()), [(); 2].map(|()| Client::new()));
        for (path, text) in [
            (".gitattributes", "*.bat eol=crlf\n/y eol=crlf\n"),
            ("a/.gitattributes", "b/z eol=crlf\n"),
            ("a/b/c/.gitattributes", "[attr]dos eol=crlf\n*.bat -text\nw eol=crlf\n* dos\n"),
            (".gitattributes", "a/**/y eol=crlf\n"),
        ] {
            commit_raw(&origin, &[(path, text.as_bytes())]);
            for (client, directory) in clients.iter().zip(["", "a/b"]) {
                succeeds(&mut client.command(&url, &format!("main:{directory}")));
                assert_eq!(client.files(), cloned(&origin, directory), "{path}");
            }
        }
    }
}

#[test]
fn a_blob_that_only_stands_for_its_file_takes_force() {
    let pointer =
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{:064}\nsize 9\n", 7);
    for (attributes, content, cause) in [
        ("", pointer.as_bytes(), "kept in Git LFS"),
        ("file ident", b"$Id: 123 $", "the attribute ident"),
        ("file working-tree-encoding=IBM037", b"a", "the attribute working-tree-encoding"),
        ("file working-tree-encoding=UTF-16LE", b"\xff", "the attribute working-tree-encoding"),
        ("file working-tree-encoding=KOI8-R", "é".as_bytes(), "the attribute working-tree"),
    ] {
        let (origin, client) = (small_origin(), Client::new());
        let url = url("git", origin.daemon());
        client.follows(&url, &origin);
        let before = client.files();
        commit_raw(&origin, &[(".gitattributes", attributes.as_bytes()), ("sub/file", content)]);
        fails(&mut client.command(&url, "main"), 1, &format!("dir/sub/file: {cause}"));
        assert_eq!(client.files(), before);
        succeeds(client.command(&url, "main").arg("--force"));
        assert_eq!(client.files(), origin.files("main"));
        commit_raw(&origin, &[("more", b"more")]);
        client.follows(&url, &origin);
    }
}
