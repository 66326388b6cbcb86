//! Links each program for a chip with no more RAM than its budget, and passes on the key to trust.

use std::path::Path;
use std::{env, fs, io};

const RAM_KIB: [(&str, u32); 8] = [
    ("verify_commit", 9),
    ("read_pack", 8),
    ("bootloader", 16),
    ("bootloader_git", 48),
    ("bootloader_tiny", 4),
    ("installer", 64),
    ("updater_file", 16),
    ("updater_file_chip", 16),
];

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let key = std::path::absolute(env::var("FIRMWARE_KEY").unwrap_or("../../release.pub".into()))?;
    println!("cargo::rerun-if-env-changed=FIRMWARE_KEY");
    println!("cargo::rustc-env=FIRMWARE_KEY={}", key.display());
    let out = env::var("OUT_DIR").map_err(io::Error::other)?;
    for (program, ram) in RAM_KIB {
        let dir = Path::new(&out).join(program);
        fs::create_dir_all(&dir)?;
        let memory = format!(
            "MEMORY {{
                FLASH : ORIGIN = 0, LENGTH = 256K
                RAM : ORIGIN = 0x20000000, LENGTH = {ram}K
            }}"
        );
        fs::write(dir.join("memory.x"), memory)?;
        fs::write(dir.join("device.x"), "")?;
        println!("cargo::rustc-link-arg-bin={program}=-L{}", dir.display());
    }
    println!("cargo::rustc-link-arg-bins=-Tlink.x");
    println!("cargo::rustc-link-arg-bins=--icf=all");
    Ok(())
}
