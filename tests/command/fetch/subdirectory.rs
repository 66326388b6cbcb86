//! `REF:SUBDIR`.

use super::*;

both_hashes!(a_directory_follows_one_directory_of_a_branch);

const SIZE: usize = 100_000;

#[track_caller]
fn follows(client: &Client, url: &str, origin: &Origin, name: &str) {
    assert_eq!(succeeds(&mut client.command(url, name)), origin.git("rev-parse main"));
    assert!(client.files() == origin.files(name), "{name}: {:?}", client.files().keys());
}

fn a_directory_follows_one_directory_of_a_branch<H: Hash>() {
    for filter in [true, false] {
        let origin = Origin::new::<H::Id>();
        origin.git(&format!("config uploadpack.allowFilter {filter}"));
        origin.git("config uploadpack.allowAnySHA1InWant true");
        let ((http, sent), backend) = (counting_server(&origin), origin.backend());
        let old = web_server(move |request| {
            let mut request = request.clone();
            request.set_header("git-protocol", "");
            backend(&request)
        });
        let clients = [url("git", origin.daemon()), url("http", http), url("http", old)]
            .map(|url| (Client::new(), url));
        // Gives the bytes that went over HTTP.
        let follow = || {
            origin.commit::<H::Id>();
            clients.iter().for_each(|(client, url)| follows(client, url, &origin, "main:sites/a"));
            std::mem::take(&mut *sent.lock().unwrap())
        };
        let others = if filter { 0 } else { SIZE };
        origin.write("sites/a/image", noise(1, SIZE));
        origin.write("sites/a/gone/file", "old");
        origin.write("sites/b/image", noise(2, SIZE));
        assert!(follow() < SIZE + others + 5000);

        origin.git("rm -qr sites/a/gone");
        origin.write("sites/a/image", noise(1, SIZE + 100));
        origin.write("sites/b/image", noise(3, SIZE));
        assert!(follow() < others + 5000);

        origin.git("mv sites/b sites/a/b");
        assert!(follow() < SIZE + 5000);
        assert!(follow() < 2500);
    }
}

#[test]
fn the_files_of_another_directory_or_of_the_whole_commit_take_their_place() {
    let (origin, client) = (small_origin(), Client::new());
    origin.git("config uploadpack.allowFilter true");
    origin.write("other/inner/more", "more");
    origin.commit::<Sha1Id>();
    origin.git("tag -am one v1");
    let (url, pinned) = (url("git", origin.daemon()), origin.git("rev-parse v1") + ":sub");
    for name in
        ["main", "main:sub", "v1:other/", "main:", &pinned, &pinned, "main", "main:other/inner"]
    {
        follows(&client, &url, &origin, name);
    }
    let before = client.files();
    for name in ["main:missing", "main:sub/file", "main:.."] {
        fails(&mut client.command(&url, name), 1, "no such directory");
        assert_eq!(client.files(), before);
    }

    for slot in ["slot-0", "slot-1"].map(|name| client.join("dir/.gitpack").join(name)) {
        let mut bytes = fs::read(&slot).unwrap();
        bytes.iter_mut().skip(160).for_each(|byte| *byte ^= 1);
        fs::write(slot, bytes).unwrap();
    }
    fs::remove_file(client.join("dir/more")).unwrap();
    follows(&client, &url, &origin, "main:other/inner");
}
