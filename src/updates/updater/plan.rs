//! What a caller has chosen. It is lent to each call of the machine.

use core::fmt;

use super::handover::Bootloader;
use super::permit::Terms;
use super::serials::Serials;
use crate::basics::error::{Error, Misuse};
use crate::basics::limits::Limits;
use crate::formats::sshsig::PublicKey;
use crate::updates::bootloaders::mcuboot::Mcuboot;
use crate::updates::protocol::want::check_word;

/// When the firmware that runs was built. A device whose state does not know that firmware takes no
/// release that was signed earlier.
///
/// ```
/// # macro_rules! env { ($name:literal) => { "1798761600" } }
/// use gitpack::updater::Built;
///
/// // SOURCE_DATE_EPOCH=$(git log -1 --format=%ct) cargo build
/// const BUILT: Built = Built::from_static(env!("SOURCE_DATE_EPOCH"));
/// assert_eq!(BUILT, Built::At(1_798_761_600));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Built {
    /// In Unix seconds. It must not be after the date with which this firmware's release is signed.
    At(u64),
    /// A device with no state then takes any release that was ever signed.
    Unknown,
}

impl Built {
    /// From Unix seconds in decimal, for a constant.
    ///
    /// # Panics
    /// If it is no such number. In a constant, that stops the build.
    pub const fn from_static(seconds: &'static str) -> Self {
        match u64::from_str_radix(seconds, 10) {
            Ok(seconds) if seconds < 1 << 36 => Self::At(seconds),
            _ => panic!("the date of the build must be a number of seconds since 1970"),
        }
    }
}

/// Which ref is followed, which of its files are the images, and whose releases are taken.
#[derive(Clone, Copy, Debug)]
pub struct Plan<'a, const N: usize = 1> {
    pub(super) rules: Rules<'a>,
    pub(super) paths: [&'a [u8]; N],
}

/// The part of a plan that is the same for any number of images.
#[derive(Clone, Copy)]
pub(super) struct Rules<'a> {
    pub(super) allows_pack: bool,
    /// Whether a request can follow a reply that has failed or was left unfinished.
    pub(super) reconnects: bool,
    pub(super) is_standalone: bool,
    pub(super) offers_again: bool,
    pub(super) name: &'a [u8],
    /// Empty if the device has none.
    pub(super) device_id: &'a [u8],
    pub(super) terms: Terms<'a>,
    pub(super) limits: Limits,
    pub(super) bootloader: Option<&'a dyn Bootloader>,
}

impl fmt::Debug for Rules<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rules = f.debug_struct("Rules");
        rules
            .field("name", &self.name.escape_ascii())
            .field("keys", &self.terms.keys)
            .finish_non_exhaustive()
    }
}

impl<'a, const N: usize> Plan<'a, N> {
    /// Follows the ref `name`, whose files at `paths` are the images, and takes only what one of
    /// `keys` has signed. The paths must keep their order from one release to the next; a new one goes
    /// at the end.
    ///
    /// # Errors
    /// [`Misuse::Name`] if a path is empty, or the name is empty or has a space.
    /// [`Misuse::OutOfRange`] if more than three of the keys are authorities.
    #[inline]
    pub fn new(
        name: &'a [u8],
        paths: [&'a [u8]; N],
        keys: &'a [PublicKey],
        built: Built,
    ) -> Result<Self, Error> {
        if !Serials::suffice_for(keys) {
            return Err(Misuse::OutOfRange.into());
        }
        let mut plan = Self::insecure(name, paths)?;
        plan.rules.terms.keys = Some(keys);
        if let Built::At(date) = built {
            plan.rules.terms.built = date;
        }
        Ok(plan)
    }

    /// As [`new`](Self::new), but no signature is checked: whoever controls the server, or without
    /// TLS the way there, controls the device.
    ///
    /// # Errors
    /// As for `new`.
    #[inline]
    pub fn insecure(name: &'a [u8], paths: [&'a [u8]; N]) -> Result<Self, Error> {
        if paths.iter().any(|path| path.is_empty()) {
            return Err(Misuse::Name.into());
        }
        let rules = Rules {
            terms: Terms { allows_older: false, keys: None, built: 0 },
            allows_pack: true,
            reconnects: true,
            is_standalone: false,
            offers_again: false,
            device_id: &[],
            name: check_word(name)?,
            limits: Limits::new(),
            bootloader: None,
        };
        Ok(Self { rules, paths })
    }

    /// Also takes a release that is older than the one that runs. Whoever can answer for the server
    /// can then bring back any release that was ever signed.
    pub const fn allow_older(&mut self) -> &mut Self {
        self.rules.terms.allows_older = true;
        self
    }

    /// Never takes git's own pack, which starts over after each interruption. A release with no
    /// prepared update is then [`NotPrepared`](crate::ErrorKind::NotPrepared).
    pub const fn forbid_pack(&mut self) -> &mut Self {
        self.rules.allows_pack = false;
        self
    }

    /// Gives the device a place in the [`Rollout`](super::Rollout) of each release, by a hash of `id` and the
    /// commit. Any bytes that differ from device to device will do, such as a serial number. A device with
    /// no id takes a release only when that is for all.
    pub const fn set_device_id(&mut self, id: &'a [u8]) -> &mut Self {
        self.rules.device_id = id;
        self
    }

    /// Says whether updates read a file of `gitpack prepare --standalone`, and no Git server. Each request
    /// is then for a [range](crate::fetch::Request::range) of that file. The ref's name still says which
    /// tag is taken. This is for the routes [`AnyRouteOrFile`](super::AnyRouteOrFile);
    /// [`FileOnly`](super::FileOnly) always reads a file.
    pub const fn set_standalone(&mut self, is_standalone: bool) -> &mut Self {
        self.rules.is_standalone = is_standalone;
        self
    }

    /// For a caller who asks first: also offers a release whose download has begun or ended, so that no
    /// update fetches an image without a decision.
    pub const fn offer_again(&mut self) -> &mut Self {
        self.rules.offers_again = true;
        self
    }

    /// Has the updater work with this MCUboot. It puts each image where MCUboot looks for it, finds out
    /// about trials and reverts by itself, and takes a request back if its release is replaced or withdrawn.
    pub const fn set_bootloader(&mut self, mcuboot: &'a Mcuboot) -> &mut Self {
        self.rules.bootloader = Some(mcuboot);
        self
    }

    /// Says whether a request can follow a reply that has failed or was left unfinished. Over HTTP it
    /// can, which is the default. On one connection to `git daemon` it cannot.
    pub const fn set_reconnects(&mut self, reconnects: bool) -> &mut Self {
        self.rules.reconnects = reconnects;
        self
    }

    /// Bounds what one update receives in a reply, and what it inflates. The limits hold for all of a
    /// pack, so also for the other files of a release, which are passed over. What is written to flash
    /// is bounded in any case.
    pub const fn set_limits(&mut self, limits: Limits) -> &mut Self {
        self.rules.limits = limits;
        self
    }
}
