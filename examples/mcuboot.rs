//! Updates for MCUboot, which swaps using scratch or move. `docs/bootloaders.md` has the reasons.
//!
//! `cargo run --example mcuboot --all-features -- HOST:PORT /REPOSITORY REF:PATH KEY.pub OUT`
//! fetches from `git daemon`, and writes the secondary slot to OUT. [`Slots`] is the device's part.
//!
//! A slot ends with a trailer. Each of its fields is padded to MCUboot's alignment with `0xff`:
//!
//! ```text
//! image ... swap status | swap size | swap info | copy done | image ok | magic
//! ```

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use gitpack::sshsig::{Signers, Verifier};
use gitpack::updater::{Boot, Built, Outcome, Storage, Updater, state_size};
use gitpack::{Error, ErrorKind, Hasher, fetch::Transport, zlib::Inflate};

/// `MCUBOOT_MAX_IMG_SECTORS`, as the bootloader was built.
const MAX_SECTORS: usize = 128;
const SET: u8 = 0x01;
const UNSET: u8 = 0xff;
/// What [`Slots::note`] holds once a swap has been asked for.
const ASKED: [u8; 32] = *b"a swap was asked of MCUboot here";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Upgrade {
    /// The image is reverted at the reset after its first, unless it calls [`Slots::confirm`].
    Test,
    Permanent,
}

/// MCUboot's two slots, whole, and the flash that is ours. All of it erases to `0xff`.
#[derive(Debug)]
pub struct Slots<P, S, X> {
    pub primary: P,
    pub secondary: S,
    /// The updater's state.
    pub state: X,
    /// One erase block. The trailers cannot tell a fresh revert from an old one, and an image that
    /// MCUboot refuses leaves no trace in them.
    pub note: X,
}

/// What is read of a trailer.
struct Trailer {
    has_magic: bool,
    image_ok: u8,
    copy_done: u8,
}

impl<P: NorFlash, S: NorFlash, X: NorFlash> Slots<P, S, X> {
    const WORD: usize = if P::WRITE_SIZE > S::WRITE_SIZE { P::WRITE_SIZE } else { S::WRITE_SIZE };
    /// `MCUBOOT_BOOT_MAX_ALIGN`, as the bootloader was built: 8, 16 or 32.
    const ALIGN: usize = if Self::WORD > 8 { Self::WORD } else { 8 };
    /// How far from a slot's end these fields start.
    const MAGIC: usize = if Self::ALIGN > 16 { Self::ALIGN } else { 16 };
    const IMAGE_OK: usize = Self::MAGIC + Self::ALIGN;
    const COPY_DONE: usize = Self::IMAGE_OK + Self::ALIGN;
    const TRAILER: usize = Self::COPY_DONE + 2 * Self::ALIGN + 3 * MAX_SECTORS * Self::WORD;

    /// Polls the server. After [`Outcome::Ready`], the next reset starts the new image.
    ///
    /// # Errors
    /// Those of [`Updater::update`], without the drivers' own. Call it again later.
    pub fn update<H: Hasher, T: Transport<Error: core::error::Error>>(
        &mut self,
        updater: &mut Updater<'_, H, impl Inflate, impl Verifier>,
        server: T,
        upgrade: Upgrade,
    ) -> Result<Outcome<H::Id>, Error> {
        let boot = self.boot()?;
        // The updater must not reach the trailer. Its scratch data there could ask for a swap.
        let room = self.room();
        let mut storage =
            Storage::new(&mut self.primary, &mut self.secondary, &mut self.state).with_room(room);

        if boot == Boot::Reverted {
            // This asks no server, and changes nothing if the image that was ready runs. The note
            // goes before anything is fetched, or it could be taken to mean the next release.
            let given_up = updater.note_revert(&mut storage, |_| {})?;
            erase(&mut self.note, 0)?;
            if given_up.is_some() {
                return Ok(Outcome::Reverted(given_up));
            }
        }
        let boot = if boot == Boot::OnTrial { boot } else { Boot::Confirmed };
        let outcome = updater.update(server, &mut storage, boot, |_| {})?;
        if let Outcome::Ready { size, .. } = outcome {
            self.ask_for_swap(size, upgrade)?;
        }
        Ok(outcome)
    }

    /// Keeps the image that runs. Call it once that has passed its self-test.
    ///
    /// # Errors
    /// If the flash fails.
    pub fn confirm(&mut self) -> Result<(), Error> {
        if self.runs_on_trial()? { Self::set_image_ok(&mut self.primary) } else { Ok(()) }
    }

    /// The size of the largest image: the blocks before the trailer's, and one fewer in the primary
    /// slot, where swapping by move needs it.
    pub fn room(&self) -> u32 {
        let primary = self.primary.capacity().saturating_sub(Self::TRAILER + P::ERASE_SIZE);
        let secondary = self.secondary.capacity().saturating_sub(Self::TRAILER);
        let room = secondary.min(primary - primary % P::ERASE_SIZE);
        (room - room % S::ERASE_SIZE) as u32
    }

    /// Here `Reverted` means that MCUboot is done with the swap that was asked for. The updater
    /// sees from the primary slot whether the image has stayed.
    fn boot(&mut self) -> Result<Boot, Error> {
        if Self::trailer(&mut self.secondary)?.has_magic || self.runs_on_trial()? {
            return Ok(Boot::OnTrial);
        }
        let mut note = [0; ASKED.len()];
        self.note.read(0, &mut note).map_err(|_| ErrorKind::Read)?;
        Ok(if note == ASKED { Boot::Reverted } else { Boot::Confirmed })
    }

    fn runs_on_trial(&mut self) -> Result<bool, Error> {
        let trailer = Self::trailer(&mut self.primary)?;
        Ok(trailer.has_magic && trailer.copy_done == SET && trailer.image_ok == UNSET)
    }

    /// Until the magic is whole, MCUboot does nothing, and the updater finds the image ready again.
    /// A cut between the magic and the note costs a bad image one more trial.
    fn ask_for_swap(&mut self, size: u32, upgrade: Upgrade) -> Result<(), Error> {
        // This takes with it what an earlier cut has left of a trailer.
        erase(&mut self.secondary, (size as usize).next_multiple_of(S::ERASE_SIZE))?;
        if upgrade == Upgrade::Permanent {
            Self::set_image_ok(&mut self.secondary)?;
        }
        let (mut field, end) = ([UNSET; 32], self.secondary.capacity());
        field[16..].copy_from_slice(&Self::magic());
        write(&mut self.secondary, end - Self::MAGIC, &field[32 - Self::MAGIC..])?;
        erase(&mut self.note, 0)?;
        write(&mut self.note, 0, &ASKED)
    }

    /// For a little-endian chip.
    fn magic() -> [u8; 16] {
        const { assert!(Self::ALIGN <= 32, "MCUboot writes at most 32 bytes at once") };
        match Self::ALIGN {
            8 => 0x77c2_95f3_60d2_ef7f_3552_500f_2cb6_7980_u128,
            align => (align as u128) << 120 | 0x2de1_5d29_410b_8d77_679c_110f_1f8a,
        }
        .to_be_bytes()
    }

    fn set_image_ok(slot: &mut impl NorFlash) -> Result<(), Error> {
        let (mut field, end) = ([UNSET; 32], slot.capacity());
        field[0] = SET;
        write(slot, end - Self::IMAGE_OK, &field[..Self::ALIGN])
    }

    fn trailer(slot: &mut impl ReadNorFlash) -> Result<Trailer, Error> {
        let mut end = [0; 128];
        let start = slot.capacity().checked_sub(end.len()).ok_or(ErrorKind::Read)?;
        slot.read(start as u32, &mut end).map_err(|_| ErrorKind::Read)?;
        Ok(Trailer {
            has_magic: end.ends_with(&Self::magic()),
            image_ok: end[end.len() - Self::IMAGE_OK],
            copy_done: end[end.len() - Self::COPY_DONE],
        })
    }
}

/// From `start` to the end, a block at a time.
fn erase<F: NorFlash>(flash: &mut F, start: usize) -> Result<(), Error> {
    for at in (start..flash.capacity()).step_by(F::ERASE_SIZE) {
        flash.erase(at as u32, (at + F::ERASE_SIZE) as u32).map_err(|_| ErrorKind::Write)?;
    }
    Ok(())
}

fn write(flash: &mut impl NorFlash, at: usize, bytes: &[u8]) -> Result<(), Error> {
    flash.write(at as u32, bytes).map_err(|_| ErrorKind::Write.into())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, host, repository, source, key, out] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: mcuboot HOST:PORT /REPOSITORY REF:PATH KEY.pub OUT".into());
    };
    let [primary, secondary, state, note] =
        [1 << 20, 1 << 20, state_size(4096), 4096].map(|size| Chip(vec![0xff; size]));
    let mut slots = Slots { primary, secondary, state, note };

    let keys = [std::fs::read_to_string(key)?.parse()?];
    let mut engine = gitpack::Engine::with(gitpack::hash::Sha1::new(), gitpack::zlib::Tiny::new());
    let mut memory = [0; 1024];
    let mut updater =
        Updater::new(source, Signers::new(&keys), Built::Unknown, &mut engine, &mut memory)?;
    let socket = gitpack::host::StdIo::new(std::net::TcpStream::connect(host)?);
    let server = gitpack::fetch::Daemon::new(socket, host, repository);
    println!("{:?}", slots.update(&mut updater, server, Upgrade::Test)?);
    Ok(std::fs::write(out, slots.secondary.0)?)
}

/// Stands for a flash driver.
struct Chip(Vec<u8>);

impl ErrorType for Chip {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Chip {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        bytes.copy_from_slice(&self.0[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.len()
    }
}

impl NorFlash for Chip {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 4096;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.0[from as usize..to as usize].fill(0xff);
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.0[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }
}
