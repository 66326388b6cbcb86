//! Which routes a program links, as types.

/// Which ways of getting an image a program links. An updater takes the best of them.
pub trait Routes: sealed::Sealed {
    /// Whether git's own packs are among them.
    const PACK: bool;
    /// Whether the updates of `gitpack prepare` on a Git server are.
    const PREPARED: bool;
    /// Whether a file of `gitpack prepare --standalone` is.
    const FILE: bool;
}

pub(super) use self::sealed::{Fresh, Maybe};
use self::sealed::{With, Without};

mod sealed {
    /// A value that a constant can start with.
    pub trait Fresh {
        const NEW: Self;
    }

    /// A `T` or nothing, as its type says.
    pub trait Maybe<T>: Fresh {
        fn get(&self) -> Option<&T>;

        fn get_mut(&mut self) -> Option<&mut T>;
    }

    #[derive(Debug)]
    pub struct With<T>(pub(super) T);

    #[derive(Debug)]
    pub struct Without<T>(pub(super) core::marker::PhantomData<T>);

    /// The room for what talks to a Git server, and for what reads a file.
    pub trait Sealed {
        type Git<T: Fresh>: Maybe<T>;
        type File<T: Fresh>: Maybe<T>;
    }
}

impl<T: Fresh> Fresh for With<T> {
    const NEW: Self = Self(T::NEW);
}

impl<T: Fresh> Maybe<T> for With<T> {
    fn get(&self) -> Option<&T> {
        Some(&self.0)
    }

    fn get_mut(&mut self) -> Option<&mut T> {
        Some(&mut self.0)
    }
}

impl<T> Fresh for Without<T> {
    const NEW: Self = Self(core::marker::PhantomData);
}

impl<T> Maybe<T> for Without<T> {
    fn get(&self) -> Option<&T> {
        None
    }

    fn get_mut(&mut self) -> Option<&mut T> {
        None
    }
}

macro_rules! routes {
    ($($(#[$doc:meta])* $name:ident: $git:ident($pack:literal, $prepared:literal), $file:ident($has_file:literal);)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub enum $name {}

        impl sealed::Sealed for $name {
            type Git<T: Fresh> = $git<T>;
            type File<T: Fresh> = $file<T>;
        }

        impl Routes for $name {
            const PACK: bool = $pack;
            const PREPARED: bool = $prepared;
            const FILE: bool = $has_file;
        }
    )*};
}

routes! {
    /// Prepared updates where a Git server has them, and otherwise git's packs.
    AnyRoute: With(true, true), Without(false);
    /// Git's packs alone, which any server has, and which start over after an interruption.
    PackOnly: With(true, false), Without(false);
    /// Prepared updates from a Git server alone. A release that has none is not taken.
    PreparedOnly: With(false, true), Without(false);
    /// A standalone file alone, for the least code and state. The memory must have 1,200 bytes.
    FileOnly: Without(false, false), With(true);
    /// Those of [`AnyRoute`], or a standalone file where [the plan says so](super::Plan::set_standalone).
    /// The memory must have 1,200 bytes.
    AnyRouteOrFile: With(true, true), With(true);
}
