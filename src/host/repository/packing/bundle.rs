//! What goes into a new bundle: what its refs reach, and nothing else.

use std::collections::{BTreeMap, HashSet};
use std::vec::Vec;

use super::Rev;
use crate::basics::error::{ErrorKind, Misuse};
use crate::basics::hash::{Hasher, ObjectId};
use crate::formats::bundle;
use crate::formats::object::Kind;
use crate::host::repository::closure::{Closure, parents};
use crate::host::repository::error::{InFile, RepositoryError, Result};
use crate::host::repository::layout::Layout;
use crate::host::repository::objects::DatabaseStore;
use crate::host::repository::omissions::Omissions;
use crate::host::repository::refs::RefStore;
use crate::jobs::packer::{Packer, Plan};

pub(super) struct Contents<I> {
    refs: BTreeMap<Vec<u8>, I>,
    /// What was asked for without a ref. It comes along only if a ref reaches it.
    nameless: Vec<Rev<I>>,
    /// The shallow commits that have lost parents.
    cut: Vec<I>,
    /// Those of a bundle that is the store, which the new one keeps.
    omissions: Omissions<I>,
}

impl<I: ObjectId> Contents<I> {
    /// Tells `packer` what to pack for `revs`, or with none for every ref.
    pub(super) fn choose<H: Hasher<Id = I>>(
        store: &mut DatabaseStore<'_, '_, H>,
        revs: Vec<Rev<I>>,
        all: &RefStore<I>,
        packer: &mut Packer<I>,
    ) -> Result<Self> {
        let database = *store.objects();
        let layout = &database.layout;
        let mut refs = if revs.is_empty() { all.complete()? } else { BTreeMap::new() };
        let (mut haves, mut nameless) = (Vec::new(), Vec::new());
        let held: HashSet<_> = revs.iter().filter(|rev| !rev.wanted).map(|rev| rev.id).collect();
        for rev in revs {
            match (rev.wanted, &rev.name) {
                (true, _) if held.contains(&rev.id) => {}
                (true, Some(name)) => _ = refs.insert(name.clone(), rev.id),
                (true, None) => nameless.push(rev),
                // A prerequisite does not say that the receiver has a tag, or a tree by itself.
                (false, _) => haves.push(match store.peel(&rev.id, Kind::Commit) {
                    Err(error) if error.kind() == ErrorKind::WrongKind => {
                        let message =
                            format_args!("{}: a bundle can only build on commits", rev.shown);
                        return Err(RepositoryError::new(error.kind(), &layout.path, message));
                    }
                    peeled => peeled.map_err(|error| database.explain(error))?,
                }),
            }
        }
        if let Some(commit) = nameless.iter().find(|rev| rev.kind == Kind::Commit) {
            refs.entry(b"HEAD".to_vec()).or_insert(commit.id);
        }

        let mut omissions = Omissions::of_store(layout)?;
        if omissions.is_empty() {
            for (name, id) in &refs {
                store
                    .kind(id)
                    .map_err(|error| database.explain(error).about(name.escape_ascii()))?;
                packer.want(*id);
            }
            haves.into_iter().for_each(|id| _ = packer.have(id));
        } else {
            let found = of_partial_bundle(store, &omissions, &haves, &refs)?;
            found.into_iter().for_each(|id| _ = packer.object(id));
            omissions.prerequisites.extend(haves);
        }

        let mut cut = layout.shallow_commits()?;
        cut.retain(|id| !parents(store, id).is_ok_and(|it| it.is_empty()));
        Ok(Self { refs, nameless, cut, omissions })
    }

    /// The header for the pack of `plan`, if git can use that bundle.
    pub(super) fn header(
        self,
        plan: &Plan<I>,
        version: Option<u32>,
        layout: &Layout,
    ) -> Result<bundle::Header<I>> {
        let path = &layout.path;
        let refusal = |why: core::fmt::Arguments| RepositoryError::new(Misuse::Empty, path, why);
        let packed: HashSet<I> = plan.ids().collect();
        if let Some(id) = self.cut.iter().find(|id| packed.contains(id)) {
            return Err(refusal(format_args!(
                "this shallow clone lacks the parents of {id}, which a bundle cannot say"
            )));
        }
        let (refs, held): (Vec<_>, Vec<_>) =
            self.refs.into_iter().partition(|(_, id)| packed.contains(id));
        if refs.is_empty() {
            return Err(refusal(format_args!(
                "the bundle would be empty: it needs a ref or commit that the receiver lacks"
            )));
        }
        if let Some(Rev { shown, .. }) = self.nameless.iter().find(|it| !packed.contains(&it.id)) {
            return Err(refusal(format_args!(
                "no ref of the bundle would bring {shown}; give it a branch or a tag"
            )));
        }
        for (name, _) in held {
            let warning = refusal(format_args!("the receiver has it, so it is left out"));
            layout.warnings.add(warning.about(name.escape_ascii()));
        }
        let mut header = plan.bundle_header();
        self.omissions.prerequisites.iter().for_each(|id| _ = header.add_prerequisite(*id));
        if let Some(filter) = &self.omissions.filter {
            header.set_filter(filter).in_file(path).map_err(|error| error.about("its filter"))?;
        }
        if let Some(version) = version {
            let set = header.set_version(version).in_file(path);
            set.map_err(|error| error.about("a bundle in this object format, or with a filter"))?;
        }
        for (name, id) in refs {
            header.add_ref(&name, id).in_file(path).map_err(|it| it.about(name.escape_ascii()))?;
        }
        Ok(header)
    }
}

/// What `refs` reach and `haves` do not, in a bundle that has `omissions`.
fn of_partial_bundle<H: Hasher>(
    store: &mut DatabaseStore<'_, '_, H>,
    omissions: &Omissions<H::Id>,
    haves: &[H::Id],
    refs: &BTreeMap<Vec<u8>, H::Id>,
) -> Result<Vec<H::Id>> {
    let database = *store.objects();
    let filtered = omissions.filtered_kinds(&database.layout.path)?;
    let mut closure = |tips: Vec<_>| {
        Closure::of(store, tips, &|id| database.holds(id)).map_err(|error| database.explain(error))
    };
    let held: HashSet<_> = closure(haves.to_vec())?.found.into_iter().map(|(id, _)| id).collect();
    let Closure { found, absent } = closure(refs.values().copied().collect())?;
    let is_excused = |kind: &Option<Kind>| {
        !omissions.prerequisites.is_empty() || kind.is_some_and(|kind| filtered.contains(&kind))
    };
    if let Some((id, _)) = absent.iter().find(|(_, kind)| !is_excused(kind)) {
        let message = format_args!("it lacks {id}, which its filter does not leave out");
        return Err(RepositoryError::new(ErrorKind::NotFound, &database.layout.path, message));
    }
    Ok(found.into_iter().map(|(id, _)| id).filter(|id| !held.contains(id)).collect())
}
