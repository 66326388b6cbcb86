//! Links the program for its chip, and passes on the date of the build.

use std::env;
use std::time::UNIX_EPOCH;

fn main() {
    let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let date = env::var("SOURCE_DATE_EPOCH").unwrap_or(now.to_string());
    println!("cargo::rerun-if-env-changed=SOURCE_DATE_EPOCH");
    println!("cargo::rustc-env=SOURCE_DATE_EPOCH={date}");
    println!("cargo::rustc-link-arg-bins=-Tlinkall.x");
}
