//! What a repository's `config` says about its files: its format, its extensions, and who shares it.

use std::format;
use std::path::{Path, PathBuf};
use std::string::String;
use std::vec::Vec;

use super::bytes::{bad_line, load_text};
use super::config::{self, Setting};
use super::error::{RepositoryError, Result, Warnings};
use super::text;
use crate::basics::error::{Defect, ErrorKind};
use crate::basics::hash::ObjectFormat;

/// The extensions that change nothing in how objects, refs and indexes are read or written.
const HARMLESS: [&str; 8] = [
    "noop",
    "noop-v1",
    "compatobjectformat",
    "partialclone",
    "preciousobjects",
    "relativeworktrees",
    "submodulepathconfig",
    "worktreeconfig",
];

/// How deep git follows `include.path`.
const INCLUDE_DEPTH: u32 = 10;

/// `core.sharedRepository`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Sharing {
    /// The umask alone decides.
    #[default]
    Umask,
    /// A file gets these bits too.
    AtLeast(u32),
    /// A file gets these bits, whatever the umask.
    Exactly(u32),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    pub(super) format: Option<ObjectFormat>,
    /// The two halves of `extensions.refStorage`, which may be `format://directory`.
    pub(super) ref_format: Option<String>,
    pub(super) ref_dir: Option<PathBuf>,
    pub(super) sharing: Sharing,
    /// Why git would not touch this repository. What is read may be incomplete, and what is written
    /// may do harm.
    pub(super) objection: Option<RepositoryError>,
}

impl Settings {
    pub(super) fn read(git_dir: &Path, common_dir: &Path, warnings: &Warnings) -> Result<Self> {
        let (path, mut this) = (common_dir.join("config"), Self::default());
        let settings = this.load(&path, warnings)?;
        let last = |name: &str| settings.iter().rfind(|setting| setting.name == name);
        let version = last("core.repositoryformatversion").map(words);
        this.format = version.is_some().then_some(ObjectFormat::Sha1);
        let version = version.map_or(0, |it| it.parse().unwrap_or(u32::MAX));
        let unknown =
            |what| RepositoryError::new(ErrorKind::UnsupportedVersion(version), &path, what);
        if version > 1 {
            this.object(
                unknown(format!("the repository has the unknown version {version}")),
                warnings,
            );
        }
        for setting in &settings {
            let (name, value) = (&setting.name, setting.value.as_deref().unwrap_or(&[]));
            match name.strip_prefix("extensions.") {
                Some("objectformat") => {
                    let what = || unknown(format!("unknown object format {}", words(setting)));
                    this.format =
                        Some(ObjectFormat::from_name(words(setting).as_bytes()).ok_or_else(what)?);
                }
                Some("refstorage") => {
                    let end = value.windows(3).position(|it| it == b"://");
                    let format = String::from_utf8_lossy(&value[..end.unwrap_or(value.len())]);
                    this.ref_dir = end.map(|end| common_dir.join(text::to_path(&value[end + 3..])));
                    if !matches!(&*format, "files" | "reftable") {
                        this.object(unknown(format!("unknown ref storage {format}")), warnings);
                    }
                    this.ref_format = Some(format.into_owned());
                }
                Some(extension) if !HARMLESS.contains(&extension) => {
                    let error = unknown(format!("{name} is unknown"));
                    // In version 0, git gives the section no meaning.
                    if version == 0 { warnings.add(error) } else { this.object(error, warnings) }
                }
                _ => {}
            }
        }
        let has_own = last("extensions.worktreeconfig").is_some_and(|it| truth(it) == Some(true));
        this.find_sharing(&path, &settings, 0, warnings);
        if has_own {
            let path = git_dir.join("config.worktree");
            let settings = this.load(&path, warnings)?;
            this.find_sharing(&path, &settings, 0, warnings);
        }
        Ok(this)
    }

    fn object(&mut self, error: RepositoryError, warnings: &Warnings) {
        warnings.add(error.clone());
        self.objection.get_or_insert(error);
    }

    fn load(&mut self, path: &Path, warnings: &Warnings) -> Result<Vec<Setting>> {
        let text = load_text(path)?.unwrap_or_default();
        let (settings, malformed) = config::parse(&text);
        if let Some(line) = malformed.and_then(|at| text[at..].split(|it| *it == b'\n').next()) {
            self.object(bad_line(path, &text, line, "a setting"), warnings);
        }
        Ok(settings)
    }

    /// Unlike the format and the extensions, this may stand in an included file.
    fn find_sharing(&mut self, path: &Path, settings: &[Setting], depth: u32, warnings: &Warnings) {
        let invalid = |what: &str| RepositoryError::new(Defect::TextLine, path, what);
        for setting in settings {
            match (&*setting.name, &setting.value) {
                ("core.sharedrepository", _) => match sharing(setting) {
                    Some(sharing) => self.sharing = sharing,
                    None => self.object(invalid("core.sharedRepository is not valid"), warnings),
                },
                ("include.path", _) if self.objection.is_some() => {}
                ("include.path", _) if depth == INCLUDE_DEPTH => {
                    self.object(invalid("include.path goes round in a circle"), warnings);
                }
                ("include.path", Some(value)) => {
                    let included = match (value.strip_prefix(b"~/"), std::env::home_dir()) {
                        (Some(rest), Some(home)) => home.join(text::to_path(rest)),
                        _ => path.with_file_name("").join(text::to_path(value)),
                    };
                    let settings = self.load(&included, warnings);
                    let settings = warnings.pass_over(settings).unwrap_or_default();
                    self.find_sharing(&included, &settings, depth + 1, warnings);
                }
                _ => {}
            }
        }
    }
}

fn words(setting: &Setting) -> String {
    String::from_utf8_lossy(setting.value.as_deref().unwrap_or(b"true")).to_ascii_lowercase()
}

fn truth(setting: &Setting) -> Option<bool> {
    match &*words(setting) {
        "true" | "yes" | "on" => Some(true),
        "false" | "no" | "off" | "" => Some(false),
        number => number.parse::<i32>().ok().map(|number| number != 0),
    }
}

fn sharing(setting: &Setting) -> Option<Sharing> {
    let words = words(setting);
    Some(match (&*words, u32::from_str_radix(&words, 8)) {
        ("umask", _) | (_, Ok(0)) => Sharing::Umask,
        ("group", _) | (_, Ok(1)) => Sharing::AtLeast(0o660),
        ("all" | "world" | "everybody", _) | (_, Ok(2)) => Sharing::AtLeast(0o664),
        (_, Ok(mode)) => (mode & 0o600 == 0o600).then_some(Sharing::Exactly(mode & 0o666))?,
        _ if truth(setting)? => Sharing::AtLeast(0o660),
        _ => Sharing::Umask,
    })
}
