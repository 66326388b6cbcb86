//! Writing a bundle's header.

use alloc::format;
use alloc::vec::Vec;

use embedded_io::Write;

use super::{FILTER, OBJECT_FORMAT, V2, V3};
use crate::basics::error::{Error, ErrorKind, Misuse};
use crate::basics::hash::{ObjectFormat, ObjectId};
use crate::basics::sink::write_all;
use crate::formats::ref_name::is_ref_name;

/// The refs and prerequisites of a new bundle. Write it, and then a pack to the same sink.
///
/// ```
/// use gitpack::bundle::{Bundle, Header};
/// # let pack = include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.pack"));
/// # let head: gitpack::Sha1Id = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/sample.head")).trim().parse()?;
///
/// let mut file = Vec::new();
/// Header::new().add_ref("refs/heads/main", head)?.write(&mut file)?;
/// file.extend(pack);
/// assert_eq!(Bundle::new(&file)?.find_ref("main")?, Some(head));
/// # Ok::<_, gitpack::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header<I> {
    version: u32,
    filter: Option<Vec<u8>>,
    prerequisites: Vec<I>,
    refs: Vec<(Vec<u8>, I)>,
}

impl<I: ObjectId> Header<I> {
    /// An empty header of the version that git would pick: 2 with SHA-1, else 3.
    pub fn new() -> Self {
        let version = if I::FORMAT == ObjectFormat::Sha1 { 2 } else { 3 };
        Self { version, filter: None, prerequisites: Vec::new(), refs: Vec::new() }
    }

    /// Picks the version.
    ///
    /// # Errors
    /// [`ErrorKind::UnsupportedVersion`] unless it is 3, or 2 with SHA-1 and no filter.
    pub fn set_version(&mut self, version: u32) -> Result<&mut Self, Error> {
        let least = if self.filter.is_some() { 3 } else { Self::new().version };
        if !(least..=3).contains(&version) {
            return Err(ErrorKind::UnsupportedVersion(version).into());
        }
        self.version = version;
        Ok(self)
    }

    /// Says that the pack lacks what this filter of git's, such as `blob:none`, leaves out. That makes
    /// the version 3. Git fetches from such a bundle, but does not clone it.
    ///
    /// # Errors
    /// [`Misuse::Name`] for a specification that is empty or does not fit on a line.
    pub fn set_filter(&mut self, filter: impl AsRef<[u8]>) -> Result<&mut Self, Error> {
        let filter = filter.as_ref();
        if filter.trim_ascii().is_empty() || filter.iter().any(u8::is_ascii_control) {
            return Err(Misuse::Name.into());
        }
        (self.version, self.filter) = (3, Some(filter.into()));
        Ok(self)
    }

    /// Adds a commit that the receiver must have, with all that it reaches.
    pub fn add_prerequisite(&mut self, id: I) -> &mut Self {
        self.prerequisites.push(id);
        self
    }

    /// Adds a ref by its full name, such as `refs/heads/main` or `HEAD`.
    ///
    /// # Errors
    /// [`Misuse::Name`] if git allows no ref of that name.
    pub fn add_ref(&mut self, name: impl AsRef<[u8]>, id: I) -> Result<&mut Self, Error> {
        if !is_ref_name(name.as_ref()) {
            return Err(Misuse::Name.into());
        }
        self.refs.push((name.as_ref().into(), id));
        Ok(self)
    }

    /// Writes the header. The pack goes straight after it.
    ///
    /// # Errors
    /// If there is no ref, two have one name, or the sink fails.
    pub fn write<W: Write>(&self, mut out: W) -> Result<(), Error<W::Error>> {
        let mut names: Vec<_> = self.refs.iter().map(|(name, _)| name).collect();
        names.sort_unstable();
        if names.is_empty() {
            return Err(Misuse::Empty.into());
        }
        if names.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(Misuse::Repeated.into());
        }
        let mut line =
            |pieces: &[&[u8]]| write_all(&mut out, &[&pieces.concat(), &b"\n"[..]].concat());
        if self.version == 2 {
            line(&[V2])?;
        } else {
            line(&[V3])?;
            line(&[OBJECT_FORMAT, I::FORMAT.name().as_bytes()])?;
        }
        if let Some(filter) = &self.filter {
            line(&[FILTER, filter])?;
        }
        for id in &self.prerequisites {
            // The comment may be empty, but the format asks for the space before it.
            line(&[format!("-{id} ").as_bytes()])?;
        }
        for (name, id) in &self.refs {
            line(&[format!("{id} ").as_bytes(), name])?;
        }
        line(&[])
    }
}

impl<I: ObjectId> Default for Header<I> {
    fn default() -> Self {
        Self::new()
    }
}
