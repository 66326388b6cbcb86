//! Several images, a look before the download, a rollout, and one file in place of a Git server.

use std::sync::{Arc, Mutex};

use gitpack::{Sha1Id, Sha256Id};

use super::*;
use crate::support::servers::{HttpRequest, response, web_server};
use crate::support::{gitpack_fails, gitpack_ok};

const TAGGED: &str = "refs/tags/stable:boards/b/fw.bin";
const ALSO: [&str; 2] = ["--also=radio.bin", "--also=settings"];

impl Maker {
    /// Moves the tag `stable` to the last commit.
    fn tag(&self, day: u64, paragraphs: &[&str]) {
        self.origin.write(".git/message", paragraphs.join("\n\n"));
        self.git_as(&self.key, day, "tag -f -s -F .git/message stable");
    }

    /// Commits and tags these versions of three images.
    fn release_three(&self, day: u64, [app, radio, settings]: [u64; 3]) -> String {
        self.origin.write(IMAGE, image(app));
        self.origin.write("radio.bin", image(radio));
        self.origin.write("settings", settings.to_string());
        let commit = self.commit(day);
        self.tag(day, &["Release"]);
        commit
    }

    fn standalone(&self, flags: &[&str]) -> PathBuf {
        let words = ["prepare", ".", "stable:boards/b/fw.bin", "--standalone", "-o", ".git/file"];
        gitpack_ok(&self.origin.path(), &[&words, flags].concat());
        self.origin.path().join(".git/file")
    }
}

impl Device {
    fn following_tag(maker: &Maker, flags: &[&str]) -> Self {
        let mut device = Self { source: TAGGED.into(), ..Self::new(maker) };
        device.flags.extend(flags.iter().map(|flag| flag.to_string()));
        device
    }

    /// What it prints, or its message.
    fn run_with(&self, flags: &[&str]) -> Result<String, String> {
        let output = self.command().args(flags).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    fn contents(&self) -> BTreeMap<String, Vec<u8>> {
        let names = fs::read_dir(self.join("")).into_iter().flatten();
        let names = names.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        names.map(|name| (name.clone(), self.read(&name).unwrap())).collect()
    }

    fn waiting(&self) -> Vec<(String, Vec<u8>)> {
        self.contents().into_iter().filter(|(name, _)| name.starts_with("next")).collect()
    }

    fn start_all(&self) {
        for (name, _) in self.waiting() {
            fs::rename(self.join(&name), self.join(&name.replace("next", "running"))).unwrap();
        }
    }
}

fn named(files: &[(&str, Vec<u8>)]) -> Vec<(String, Vec<u8>)> {
    files.iter().map(|(name, bytes)| (name.to_string(), bytes.clone())).collect()
}

fn just_the_images_that_have_changed_get_a_next<I: ObjectId>(is_standalone: bool) {
    let Some(maker) = Maker::new::<I>() else { return };
    let mut device = Device::following_tag(&maker, &ALSO);
    let release = |day, versions| (maker.release_three(day, versions), maker.standalone(&ALSO));
    let (first, file) = release(1, [1, 1, 1]);
    if is_standalone {
        device.url = file.display().to_string();
        device.flags.push("--standalone".into());
    }
    device.prints("ready", &first);
    assert!(
        device.waiting()
            == named(&[("next", image(1)), ("next.2", image(1)), ("next.3", b"1".into())])
    );
    device.start_all();
    device.prints("current", &first);

    // A later release replaces the one that waits, whole.
    device.prints("ready", &release(2, [2, 1, 2]).0);
    assert!(device.waiting() == named(&[("next", image(2)), ("next.3", b"2".into())]));
    let (third, _) = release(3, [1, 3, 3]);
    for _ in 0..2 {
        device.prints("ready", &third);
        assert!(device.waiting() == named(&[("next.2", image(3)), ("next.3", b"3".into())]));
    }

    // The caller is killed between its renames, and then gives a release up.
    fs::rename(device.join("next.3"), device.join("running.3")).unwrap();
    device.prints("ready", &third);
    assert!(device.waiting() == named(&[("next.2", image(3))]));
    device.start_all();
    let (fourth, _) = release(4, [4, 4, 3]);
    device.prints("ready", &fourth);
    device.waiting().iter().for_each(|(name, _)| fs::remove_file(device.join(name)).unwrap());
    device.prints("current", &fourth);

    // An image that is missing leaves none of the others.
    maker.origin.git("rm -q settings");
    maker.origin.write(IMAGE, image(5));
    maker.commit(5);
    maker.tag(5, &["Release"]);
    maker.standalone(&ALSO[..1]);
    assert!(device.run_with(&[]).unwrap_err().contains("settings"));
    assert!(device.waiting().iter().all(|(name, _)| name.ends_with(".part")));
}

#[test]
fn just_the_images_that_have_changed_get_a_next_from_a_server() {
    just_the_images_that_have_changed_get_a_next::<Sha1Id>(false);
}

#[test]
fn just_the_images_that_have_changed_get_a_next_from_a_file() {
    just_the_images_that_have_changed_get_a_next::<Sha256Id>(true);
}

#[test]
fn a_provisioned_device_knows_all_its_images() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let (device, first) = (Device::following_tag(&maker, &ALSO), maker.release_three(1, [1, 2, 3]));
    fs::create_dir(device.join("")).unwrap();
    for (name, bytes) in
        [("running", image(1)), ("running.2", image(2)), ("running.3", b"3".into())]
    {
        fs::write(device.join(name), bytes).unwrap();
    }
    let state = device.join("state");
    let words = [&["provision", ".", TAGGED, "-o", state.to_str().unwrap()], &ALSO[..]].concat();
    gitpack_ok(&maker.origin.path(), &words);
    let before = device.contents();
    device.prints("current", &first);
    assert!(device.contents() == before);
    let message = gitpack_fails(&maker.origin.path(), &[&words[..], &["--also=none"]].concat());
    assert!(message.contains("--also none: there is no such path"), "{message}");
}

#[test]
fn a_check_changes_nothing_and_expect_takes_only_its_commit() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let (device, first) = (Device::following_tag(&maker, &[]), maker.release(1));
    maker.tag(1, &["Release 1", "Board: b"]);
    let offer = format!("offer {first}\ndate 1600086400\n\nRelease 1\n\nBoard: b\n");
    let checks = |said: &str| {
        let before = device.contents();
        assert_eq!(device.run_with(&["--check"]).unwrap(), said);
        assert!(device.contents() == before);
    };
    checks(&offer);
    assert_eq!(device.run_with(&["--expect", &first]), Ok(format!("ready {first}\n")));
    checks(&offer);

    let second = maker.release(2);
    maker.tag(2, &["Release 2"]);
    let before = device.contents();
    assert!(
        device
            .run_with(&["--expect", &first])
            .unwrap_err()
            .contains(&format!("names {second}, not"))
    );
    assert!(device.contents() == before);
    device.installs(&second, &image(2));
    checks(&format!("current {second}\n"));
    assert!(device.run_with(&["--expect", &first]).is_err());

    maker.release(3);
    maker.git_as(&Key::new(), 3, "tag -f -s -m forged stable");
    assert!(device.run_with(&["--check"]).unwrap_err().contains("unknown key"));
}

#[test]
fn a_rollout_holds_a_device_and_withdraws_what_waits() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let commit = maker.release(1);
    maker.tag(1, &["Release", "Rollout: 50"]);
    let with_id = |number| Device::following_tag(&maker, &[&format!("--device-id={number}")]);
    let says = |device: &Device, word| device.run_with(&[]) == Ok(format!("{word} {commit}\n"));
    let [held, reached] =
        ["held", "ready"].map(|word| (0..).map(with_id).find(|it| says(it, word)).unwrap());
    let nameless = Device::following_tag(&maker, &[]);
    nameless.prints("held", &commit);
    assert_eq!(held.run_with(&["--check"]), Ok(format!("held {commit}\n")));

    maker.tag(2, &["Release", "Rollout: 0"]);
    reached.prints("held", &commit);
    assert!(reached.waiting().is_empty());
    maker.tag(3, &["Release", "Rollout: 100"]);
    [held, reached, nameless].iter().for_each(|device| device.installs(&commit, &image(1)));
}

#[test]
fn prepare_refuses_what_devices_would_and_a_rollout_that_would_not_work() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let signers = format!("--signers={}", maker.key.path().display());
    let refusal = |flags: &[&str]| {
        let words = ["prepare", ".", "stable:boards/b/fw.bin", "-o", ".git/out", &signers];
        let message = gitpack_fails(&maker.origin.path(), &[&words, flags].concat());
        assert!(!maker.origin.path().join(".git/out").exists());
        message
    };
    maker.release(1);
    maker.tag(9, &["Release"]);
    let before = maker.origin.git("rev-parse stable");
    maker.release(2);
    maker.git_as(&maker.key, 10, "tag -s -m Release v2");
    for (words, cause) in [
        ("tag -f -a -m Release stable", "not signed"),
        ("tag -f stable", "no tag object"),
        ("tag -f stable v2", "another name"),
    ] {
        maker.git_as(&maker.key, 10, words);
        assert!(refusal(&[]).contains(cause), "{words}");
    }
    maker.git_as(&Key::new(), 10, "tag -f -s -m Release stable");
    assert!(refusal(&[]).contains("unknown key"));
    maker.tag(8, &["Release"]);
    assert!(refusal(&["--from", &before]).contains("older"));
    for (paragraphs, cause) in [
        (&["Release", "Rollout: five"][..], "not a percent"),
        (&["Rollout: 5"], "no trailer"),
        (&["Release", "Rollout: 5", "Notes"], "no trailer"),
    ] {
        maker.tag(10, paragraphs);
        assert!(refusal(&[]).contains(cause), "{paragraphs:?}");
    }

    // The earlier release lacks the new image.
    maker.origin.write("radio.bin", "new");
    maker.commit(10);
    maker.tag(10, &["Release", "Rollout: 5"]);
    maker.standalone(&[&signers, "--from", &before, ALSO[0]]);
}

/// A web server with that file. `front` sees each request first, and may answer it.
fn serve_file(
    file: PathBuf,
    mut front: impl FnMut(&HttpRequest) -> Option<Vec<u8>> + Send + 'static,
) -> String {
    let port = web_server(move |request| {
        front(request).unwrap_or_else(|| {
            let (start, last) = request.header("range")["bytes=".len()..].split_once('-').unwrap();
            let [start, last] = [start, last].map(|it| it.parse::<usize>().unwrap());
            response("206 Partial Content", "", &fs::read(&file).unwrap()[start..=last])
        })
    });
    format!("http://127.0.0.1:{port}/stable.bundle?token=secret")
}

#[test]
fn a_file_comes_by_ranges_that_a_cache_may_answer() {
    let Some(maker) = Maker::new::<Sha1Id>() else { return };
    let commit = maker.release(1);
    maker.tag(1, &["Release"]);
    let (file, asked) = (maker.standalone(&[]), Arc::new(Mutex::new(Vec::new())));
    let with_url = |url| Device { url, ..Device::following_tag(&maker, &["--standalone"]) };
    let log = Arc::clone(&asked);
    let device = with_url(serve_file(file.clone(), move |request| {
        let mut log = log.lock().unwrap();
        log.push(["cache-control", "accept-encoding"].map(|name| request.header(name).to_owned()));
        (log.len() == 3).then(|| response("503 Busy", "", b""))
    }));
    device.installs(&commit, &image(1));
    assert!(asked.lock().unwrap().drain(..).all(|headers| headers == ["", "identity"]));
    device.prints("current", &commit);
    assert_eq!(asked.lock().unwrap().len(), 1);

    let whole = fs::read(&file).unwrap();
    for (reply, cause) in [
        (response("200 OK", "", &whole), "the server ignores ranges"),
        (response("200 OK", "Content-Type: text/html\r\n", b"<p>Log in"), "web page"),
        (response("404 Not Found", "", b""), "404"),
    ] {
        let message = with_url(serve_file(file.clone(), move |_| Some(reply.clone())))
            .run_with(&[])
            .unwrap_err();
        assert!(message.contains(cause) && !message.contains("secret"), "{message}");
    }
    let message =
        with_url(maker.origin.path().join(IMAGE).display().to_string()).run_with(&[]).unwrap_err();
    assert!(message.contains("not a standalone release"), "{message}");
}
