//! Links each program for its place in flash, and passes on the release's version, key and date.

use std::path::{self, Path};
use std::time::UNIX_EPOCH;
use std::{env, fs, io};

#[expect(dead_code, reason = "only two of the partitions hold programs")]
#[path = "src/board/map.rs"]
mod map;

fn main() -> io::Result<()> {
    let version = env::var("MICROBIT_VERSION").unwrap_or("1".into());
    let key = path::absolute(env::var("MICROBIT_KEY").unwrap_or("release.pub".into()))?;
    let now = UNIX_EPOCH.elapsed().map_err(io::Error::other)?.as_secs();
    let date = env::var("SOURCE_DATE_EPOCH").unwrap_or(now.to_string());
    for (name, value) in [
        ("MICROBIT_VERSION", version),
        ("MICROBIT_KEY", key.display().to_string()),
        ("SOURCE_DATE_EPOCH", date),
    ] {
        println!("cargo::rerun-if-env-changed={name}");
        println!("cargo::rustc-env={name}={value}");
    }

    let out = env::var("OUT_DIR").map_err(io::Error::other)?;
    for (program, flash) in [("bootloader", map::BOOTLOADER), ("microbit", map::ACTIVE)] {
        let dir = Path::new(&out).join(program);
        fs::create_dir_all(&dir)?;
        let (start, size) = (flash.start, flash.len());
        let memory = format!(
            "MEMORY {{
                FLASH : ORIGIN = {start}, LENGTH = {size}
                RAM : ORIGIN = 0x20000000, LENGTH = 16K
            }}"
        );
        fs::write(dir.join("memory.x"), memory)?;
        println!("cargo::rustc-link-arg-bin={program}=-L{}", dir.display());
    }
    println!("cargo::rustc-link-arg-bins=-Tlink.x");
    println!("cargo::rustc-link-arg-bins=--icf=all");
    Ok(())
}
