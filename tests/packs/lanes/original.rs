//! The judge: Stevens and Shumow's own detector, as the crate `sha1collisiondetection` has it.
//!
//! Its filter and its vectors are private, so a small program is built around their file.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

const PROGRAM: &str = r#"
use std::io::Write;

fn main() {
    let mut words = Vec::new();
    match std::env::args().nth(1) {
        None => for vector in &original::sha1_dvs {
            words.push(vector.testt.step() as u32);
            words.extend(vector.dm);
        },
        Some(path) => for block in std::fs::read(path).unwrap().chunks(64) {
            let (mut w, mut mask) = ([0; 80], 0);
            for t in 0..80 {
                w[t] = match t {
                    0..16 => u32::from_be_bytes(block[4 * t..][..4].try_into().unwrap()),
                    _ => (w[t - 3] ^ w[t - 8] ^ w[t - 14] ^ w[t - 16]).rotate_left(1),
                };
            }
            original::ubc_check(&w, &mut mask);
            words.push(mask);
        },
    }
    let bytes: Vec<u8> = words.into_iter().flat_map(u32::to_be_bytes).collect();
    std::io::stdout().write_all(&bytes).unwrap();
}
"#;

/// A vector has up to 15 conditions. So about 16 of so many blocks meet all, and for each condition as
/// many fail that one alone.
const SAMPLES: usize = 1 << 19;

pub struct Original {
    /// For each vector, the step before which a block meets its partner, and their difference.
    pub vectors: Vec<(usize, [u32; 80])>,
    /// Random blocks, and for each a bit for every vector whose conditions it meets.
    pub blocks: Vec<u8>,
    pub masks: Vec<u32>,
}

pub static ORIGINAL: LazyLock<Original> = LazyLock::new(|| {
    let dir = tempfile::tempdir().unwrap();
    let [source, program, input] = ["judge.rs", "judge", "blocks"].map(|it| dir.path().join(it));
    let module = format!("#[path = {:?}] mod original;", SOURCE.join("lib/ubc_check.rs"));
    std::fs::write(&source, module + PROGRAM).unwrap();
    let flags = ["--edition=2021", "-Copt-level=1", "-Awarnings", "-o"];
    output(Command::new("rustc").args(flags).arg(&program).arg(source));
    let words = |command: &mut Command| -> Vec<u32> {
        output(command).as_chunks().0.iter().copied().map(u32::from_be_bytes).collect()
    };
    let vectors = words(&mut Command::new(&program));
    let vectors = vectors.chunks(81).map(|it| (it[0] as usize, it[1..].try_into().unwrap()));
    let blocks = crate::support::noise(1, 64 * SAMPLES);
    std::fs::write(&input, &blocks).unwrap();
    Original { vectors: vectors.collect(), blocks, masks: words(Command::new(program).arg(input)) }
});

/// Both halves of SHAttered, up to the end of the attack, and both of SHA-mbles.
pub fn collisions() -> Vec<Vec<u8>> {
    let read = |name: String, len| std::fs::read(SOURCE.join(name)).unwrap()[..len].to_vec();
    let shattered = [1, 2].map(|half| read(format!("test/shattered-{half}.pdf"), 320));
    let shambles = [1, 2].map(|half| read(format!("test/sha-mbles-{half}.bin"), 640));
    [shattered, shambles].concat()
}

/// Where cargo keeps the crate.
static SOURCE: LazyLock<PathBuf> = LazyLock::new(|| {
    let text = |command: &mut Command| String::from_utf8(output(command)).unwrap();
    let host = text(Command::new("rustc").arg("--print=host-tuple"));
    let args = ["metadata", "--format-version=1", "--frozen", "--filter-platform", host.trim()];
    let metadata = text(Command::new(env!("CARGO")).args(args));
    let mut manifests = metadata.split('"').filter(|string| string.ends_with("Cargo.toml"));
    let manifest = manifests.find(|path| path.contains("sha1collisiondetection")).unwrap();
    Path::new(manifest).parent().unwrap().to_owned()
});

fn output(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}
