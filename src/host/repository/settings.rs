//! What a repository's `config` says about its files: its format, its extensions, and who shares it.

use std::path::{Path, PathBuf};
use std::string::String;
use std::vec::Vec;
use std::{env, format};

use super::bytes::{bad_line, load_text};
use super::error::{RepositoryError, Result, Warnings};
use super::text;
use crate::basics::error::{Defect, ErrorKind};
use crate::basics::hash::ObjectFormat;
use crate::formats::config::{self, Setting};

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

/// What `core.sharedRepository` does to the permissions that the umask gives a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Sharing {
    pub(super) granted: u32,
    pub(super) denied: u32,
}

impl Sharing {
    /// What lets nobody in whom either keeps out.
    fn narrowest(self, other: Self) -> Self {
        Self { granted: self.granted & other.granted, denied: self.denied | other.denied }
    }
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
        Self::default().and_own(git_dir, common_dir, warnings)
    }

    /// With what the system's and the user's files say of sharing, which only a write needs.
    pub(super) fn for_writing(git_dir: &Path) -> Result<Self> {
        let (mut this, unheard) = (Self::default(), &Warnings::default());
        outer_files().for_each(|path| this.include(&path, 0, unheard));
        this.and_own(git_dir, git_dir, unheard)
    }

    fn and_own(self, git_dir: &Path, common_dir: &Path, warnings: &Warnings) -> Result<Self> {
        let (path, mut this) = (common_dir.join("config"), self);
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
        let has_own =
            last("extensions.worktreeconfig").is_some_and(|it| truth(&words(it)) == Some(true));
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
            let name = &setting.name;
            let is_conditional = name.starts_with("includeif.") && name.ends_with(".path");
            match &setting.value {
                _ if name == "core.sharedrepository" => match sharing(&words(setting)) {
                    Some(sharing) => self.sharing = sharing,
                    None => self.object(invalid("core.sharedRepository is not valid"), warnings),
                },
                _ if name != "include.path" && !is_conditional || self.objection.is_some() => {}
                _ if depth == INCLUDE_DEPTH => {
                    self.object(invalid("include.path goes round in a circle"), warnings);
                }
                Some(value) => {
                    let included = match (value.strip_prefix(b"~/"), env::home_dir()) {
                        (Some(rest), Some(home)) => home.join(text::to_path(rest)),
                        _ => path.with_file_name("").join(text::to_path(value)),
                    };
                    let before = self.sharing;
                    self.include(&included, depth + 1, warnings);
                    // The condition is not evaluated, so the result must be safe either way.
                    if is_conditional {
                        self.sharing = self.sharing.narrowest(before);
                    }
                }
                None => {}
            }
        }
    }

    fn include(&mut self, path: &Path, depth: u32, warnings: &Warnings) {
        let settings = warnings.pass_over(self.load(path, warnings)).unwrap_or_default();
        self.find_sharing(path, &settings, depth, warnings);
    }
}

/// The files that git reads before a repository's own: the system's, then the user's.
fn outer_files() -> impl Iterator<Item = PathBuf> {
    let named = |variable| env::var_os(variable).map(PathBuf::from);
    let in_home = |name| env::home_dir().map(|home| home.join(name));
    let no_system = env::var("GIT_CONFIG_NOSYSTEM").is_ok_and(|it| truth(&it) == Some(true));
    let system = named("GIT_CONFIG_SYSTEM").unwrap_or("/etc/gitconfig".into());
    let xdg = named("XDG_CONFIG_HOME").filter(|dir| dir != Path::new("")).or(in_home(".config"));
    let users = match named("GIT_CONFIG_GLOBAL") {
        None => [xdg.map(|dir| dir.join("git/config")), in_home(".gitconfig")],
        only => [only, None],
    };
    [(!no_system).then_some(system)].into_iter().chain(users).flatten()
}

fn words(setting: &Setting) -> String {
    String::from_utf8_lossy(setting.value.as_deref().unwrap_or(b"true")).to_ascii_lowercase()
}

fn truth(words: &str) -> Option<bool> {
    match &*words.to_ascii_lowercase() {
        "true" | "yes" | "on" => Some(true),
        "false" | "no" | "off" | "" => Some(false),
        number => number.parse::<i32>().ok().map(|number| number != 0),
    }
}

fn sharing(words: &str) -> Option<Sharing> {
    let (granted, denied) = match (words, u32::from_str_radix(words, 8)) {
        ("umask", _) | (_, Ok(0)) => (0, 0),
        ("group", _) | (_, Ok(1)) => (0o660, 0),
        ("all" | "world" | "everybody", _) | (_, Ok(2)) => (0o664, 0),
        (_, Ok(mode)) if mode & 0o600 != 0o600 => return None,
        (_, Ok(mode)) => (mode & 0o666, !(mode & 0o666) & 0o777),
        _ if truth(words)? => (0o660, 0),
        _ => (0, 0),
    };
    Some(Sharing { granted, denied })
}
