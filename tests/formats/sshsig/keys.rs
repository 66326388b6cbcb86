//! The lines of `.pub` files.

use gitpack::sshsig::{PublicKey, Refusal};

use crate::support::signing::{ForgedKey, Key, base64, can_sign, strings};

#[test]
fn a_line_is_read_however_an_editor_saved_it() {
    let long = "x".repeat(47);
    for application in [None, Some("ssh:"), Some("ssh:a"), Some("ssh:ab"), Some(&long)] {
        let point = std::array::from_fn(|n| 8 * n as u8);
        let line = ForgedKey { point, application }.line();
        let (key, bare) = (PublicKey::parse(&line).unwrap(), line.trim());
        assert_eq!(*key.as_bytes(), point);
        for form in
            [format!("\u{feff}{bare} é b\r\n"), format!("\n {}\t\n\n", bare.replace(' ', "\t "))]
        {
            assert_eq!(form.parse(), Ok(key));
        }
        let cut = (0..bare.len()).map(|len| bare[..len].to_owned());
        let more = ["=", "A", "AAAA", "\n#", "\rx"].map(|more| format!("{bare}{more}"));
        for form in cut.chain(more).chain([line.repeat(2), format!("us {line}"), line[1..].into()])
        {
            assert_eq!(PublicKey::parse(&form), Err(Refusal::MalformedKey), "{form}");
        }
    }
}

#[test]
fn other_keys_are_refused_by_name() {
    for application in ["", &"x".repeat(48)] {
        let line = ForgedKey { point: [1; 32], application: Some(application) }.line();
        assert_eq!(PublicKey::parse(&line), Err(Refusal::Application));
    }
    let line = format!("ssh-ed448 {}", base64(&strings(&[b"ssh-ed448", &[1; 57]])));
    assert_eq!(PublicKey::parse(&line), Err(Refusal::KeyType));
    if !can_sign() {
        return;
    }
    let key = Key::of_type(&["-t", "ecdsa", "-b", "384"]);
    assert_eq!(PublicKey::parse(&key.line()), Err(Refusal::Ecdsa));
    assert_eq!(PublicKey::parse(&key.line().replacen("384", "256", 1)), Err(Refusal::MalformedKey));
    let key = Key::of_type(&["-t", "rsa", "-b", "1024"]);
    assert_eq!(PublicKey::parse(&key.line()), Err(Refusal::Rsa));
    let key = Key::new();
    key.keygen(&["-s", "key", "-I", "id", "key.pub"], b"");
    let certificate = std::fs::read_to_string(key.path().with_file_name("key-cert.pub")).unwrap();
    assert_eq!(PublicKey::parse(&certificate), Err(Refusal::Certificate));
}

#[test]
fn a_key_whose_private_half_is_published_is_refused() {
    // The points of RFC 8032, section 7.1.
    for hex in [
        "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
        "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
        "fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025",
        "278117fc144c72340f67d0f2316e8386ceffbf2b2428c9c51fef7c597f1d426e",
        "ec172b93ad5e563bf4932c70e1245034c35467ef2efd4d64ebf819683467e2bf",
    ] {
        let point = std::array::from_fn(|n| u8::from_str_radix(&hex[2 * n..][..2], 16).unwrap());
        for application in [None, Some("ssh:")] {
            let line = ForgedKey { point, application }.line();
            assert_eq!(PublicKey::parse(&line), Err(Refusal::PublishedKey));
        }
    }
}
