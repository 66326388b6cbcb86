//! A model of what MCUboot leaves in the slots, for the modes and sectors that no real build has.

use gitpack::error::{Buffer, Setting};
use gitpack::hash::Sha1;

use super::life::{Life, payload};
use super::*;
use crate::support::both_hashes;

both_hashes!(a_device_lives_with_swaps_using_offset);

const HEADER: [u8; 4] = 0x96f3_b83d_u32.to_le_bytes();
const MAGIC: [u8; 16] = 0x77c2_95f3_60d2_ef7f_3552_500f_2cb6_7980_u128.to_be_bytes();

/// Its fields are 8 bytes apart. An image is a header with its size and version, and ends with a CRC.
pub struct Model {
    pub mode: Mode,
    pub sector: usize,
    pub slots: Vec<[Range<u32>; 2]>,
}

/// The image at the start of `slot`, if it is sound.
fn image_in(slot: &[u8]) -> Option<Vec<u8>> {
    let size = u32::from_le_bytes(*slot.strip_prefix(&HEADER)?.first_chunk()?);
    let (content, crc) = slot.get(..size as usize)?.split_last_chunk()?;
    (*crc == crc32fast::hash(content).to_le_bytes()).then(|| slot[..size as usize].to_vec())
}

fn place(slot: &mut [u8], start: usize, image: &[u8]) {
    slot.fill(0xff);
    slot[start..][..image.len()].copy_from_slice(image);
}

impl Model {
    /// Slots of so many sectors, one after the other.
    pub fn new(mode: Mode, sector: usize, counts: &[[u32; 2]]) -> Self {
        let mut end = 0;
        let mut slot = |count| {
            let start = end;
            end += count * sector as u32;
            start..end
        };
        Self { mode, sector, slots: counts.iter().map(|pair| pair.map(&mut slot)).collect() }
    }

    pub fn device<H: Hash, const WORD: usize, const BLOCK: usize>(
        &self,
        maker: &Maker<H::Id>,
    ) -> Device<H, WORD, BLOCK> {
        let flash = vec![0xff; self.slots.last().unwrap()[1].end as usize];
        Device::new(maker, Mcuboot::new(self.mode, WORD as u32), &self.slots, &flash)
    }

    fn boot_one(&self, primary: &mut [u8], secondary: &mut [u8]) {
        let start = if self.mode == Mode::SwapUsingOffset { self.sector } else { 0 };
        let (old, end) = (image_in(primary).unwrap(), primary.len());
        let is_requested = secondary.ends_with(&MAGIC);
        let is_on_trial =
            primary.ends_with(&MAGIC) && primary[end - 32] == 1 && primary[end - 24] == 0xff;
        let (new, old_start, image_ok) = match (is_requested, is_on_trial) {
            (true, _) if start > 0 && secondary.starts_with(&HEADER) => (None, 0, 0),
            (true, _) => (image_in(&secondary[start..]), 0, secondary[secondary.len() - 24]),
            (false, true) => (image_in(secondary), start, 1),
            (false, false) => return,
        };
        let Some(new) = new else { return secondary.fill(0xff) };
        place(primary, 0, &new);
        primary[end - 16..].copy_from_slice(&MAGIC);
        secondary.fill(0xff);
        if self.mode != Mode::OverwriteOnly {
            place(secondary, old_start, &old);
            primary[end - 24] = image_ok;
            primary[end - 32] = 1;
        }
    }
}

impl Loader for Model {
    fn image(&self, version: u8, payload: &[u8]) -> Vec<u8> {
        let size = (payload.len() as u32 + 13).to_le_bytes();
        let content = [&HEADER[..], &size, &[version], payload].concat();
        [&content[..], &crc32fast::hash(&content).to_le_bytes()].concat()
    }

    fn boot(&self, flash: &mut Vec<u8>) -> Vec<u8> {
        let boot = |[primary, secondary]: &[Range<u32>; 2]| {
            let both = &mut flash[primary.start as usize..secondary.end as usize];
            let (primary, secondary) = both.split_at_mut(primary.len());
            self.boot_one(primary, secondary);
            primary[8]
        };
        self.slots.iter().map(boot).collect()
    }
}

fn live<H: Hash, const WORD: usize, const BLOCK: usize>(
    mode: Mode,
    sector: usize,
    counts: [u32; 2],
) {
    let Some(maker) = &Maker::new() else { return };
    let loader = &Model::new(mode, sector, &[counts]);
    let mut device = loader.device::<H, WORD, BLOCK>(maker);
    if sector != BLOCK {
        device.mcuboot = device.mcuboot.with_sector_size(sector as u32);
    }
    Life { maker, loader, device, cuts: &Cut::ALL }.live(mode != Mode::OverwriteOnly);
}

fn a_device_lives_with_swaps_using_offset<H: Hash>() {
    live::<H, 8, 4096>(Mode::SwapUsingOffset, 4096, [5, 6]);
}

#[test]
fn a_device_lives_with_sectors_of_several_erase_blocks_and_with_hundreds_of_tiny_ones() {
    live::<Sha1, 8, 4096>(Mode::SwapUsingOffset, 8192, [4, 4]);
    live::<Sha1, 4, 128>(Mode::SwapUsingOffset, 128, [202, 203]);
}

#[test]
fn a_device_lives_with_swaps_using_move() {
    live::<Sha1, 8, 4096>(Mode::SwapUsingMove, 4096, [6, 5]);
}

#[test]
fn a_device_lives_with_slots_of_one_sector_that_are_swapped_using_scratch_or_overwritten() {
    live::<Sha1, 8, 16384>(Mode::SwapUsingScratch, 16384, [1, 1]);
    live::<Sha1, 8, 16384>(Mode::OverwriteOnly, 16384, [1, 1]);
}

#[test]
fn a_permanent_swap_has_no_trial() {
    let Some(maker) = &Maker::new() else { return };
    let loader = &Model::new(Mode::SwapUsingMove, 4096, &[[6, 5]]);
    let mut device = loader.device::<Sha1, 8, 4096>(maker);
    device.flash_primary(0, &loader.image(1, b""));
    maker.release(&loader.image(2, &payload(2)));
    device.fetch(maker);
    let for_trial =
        std::mem::replace(&mut device.mcuboot, Mcuboot::new(loader.mode, 8).permanent());
    for mut device in device.cut_during(Task::Install, 3, &Cut::ALL) {
        let is_permanent = device.restart(loader) == [2];
        // What is left of `image ok` must not make the next request permanent.
        device.mcuboot = for_trial;
        if !is_permanent {
            device.install();
            assert_eq!(device.restart(loader), [2]);
        }
        assert_eq!(device.restart(loader), [1 + u8::from(is_permanent)]);
    }
}

#[test]
fn a_request_that_came_another_way_stays_until_its_slot_is_needed() {
    let Some(maker) = &Maker::new() else { return };
    let loader = &Model::new(Mode::SwapUsingMove, 4096, &[[6, 5]]);
    let mut device = loader.device::<Sha1, 8, 4096>(maker);
    let image = loader.image(1, &payload(1));
    let commit = maker.release(&image);
    device.flash_primary(0, &image);
    device.provision(maker, commit);
    let mut flash = device.bytes();
    place(&mut flash[6 * 4096..], 0, &loader.image(9, b""));
    flash[11 * 4096 - 16..].copy_from_slice(&MAGIC);
    device.load(&flash);

    assert_eq!(device.poll(&mut maker.server()), Ok(Outcome::Current(commit)));
    assert_eq!(device.clone().restart(loader), [9]);
    maker.release(&loader.image(2, &payload(2)));
    device.fetch(maker);
    assert_eq!(device.restart(loader), [1]);
}

/// The sizes are what MCUboot's own `bootutil_max_image_size` gives, in whole words of 32 bytes.
#[test]
fn an_image_may_be_as_large_as_mcuboot_allows_and_never_reaches_the_trailer() {
    let Some(maker) = &Maker::new() else { return };
    for (mode, counts, largest) in [
        (Mode::SwapUsingOffset, [4, 5], 12288),
        (Mode::SwapUsingOffset, [4, 4], 8192),
        (Mode::SwapUsingMove, [5, 4], 12288),
        (Mode::SwapUsingMove, [4, 4], 8192),
        (Mode::SwapUsingScratch, [2, 2], 5056),
        (Mode::OverwriteOnly, [2, 2], 8128),
    ] {
        let loader = &Model::new(mode, 4096, &[counts]);
        let mut device = loader.device::<Sha1, 8, 4096>(maker);
        device.flash_primary(0, &loader.image(1, b""));
        maker.release(&loader.image(2, &noise(2, largest - 12)));
        let error = device.poll(&mut maker.server()).unwrap_err();
        assert!(
            matches!(error, ErrorKind::BufferTooSmall { buffer: Buffer::Slot, .. }),
            "{mode:?}"
        );
        maker.release(&loader.image(3, &noise(3, largest - 13)));
        device.fetch(maker);
        assert!(device.secondary().ends_with(&[0xff; 64]));
        device.install();
        assert_eq!(device.restart(loader), [3]);
    }
}

#[test]
fn a_setting_that_cannot_be_right_is_named_before_anything_is_written() {
    use Mode::*;
    let Some(maker) = &Maker::new() else { return };
    let offset = Mcuboot::new(SwapUsingOffset, 8);
    for (mcuboot, counts, setting) in [
        (Mcuboot::new(SwapUsingOffset, 0), [4, 4], Setting::Alignment),
        (Mcuboot::new(SwapUsingOffset, 12), [4, 4], Setting::Alignment),
        (Mcuboot::new(SwapUsingOffset, 64), [4, 4], Setting::Alignment),
        (offset.with_sector_size(2048), [4, 4], Setting::SectorSize),
        (offset.with_sector_size(3 * 4096), [6, 6], Setting::SectorSize),
        (offset.with_sector_size(8192), [4, 5], Setting::SlotSize),
        (offset.with_max_sectors(3), [4, 4], Setting::MaxSectors),
        (offset, [5, 4], Setting::OffsetSlots),
        (offset, [4, 6], Setting::OffsetSlots),
        (Mcuboot::new(SwapUsingMove, 8), [4, 5], Setting::MoveSlots),
        (Mcuboot::new(SwapUsingScratch, 8), [5, 4], Setting::ScratchSlots),
        (offset, [2, 2], Setting::NoRoom),
        (offset.with_max_sectors(u32::MAX), [4, 4], Setting::NoRoom),
    ] {
        let mut device =
            Model::new(SwapUsingOffset, 4096, &[counts]).device::<Sha1, 8, 4096>(maker);
        device.mcuboot = mcuboot;
        let before = device.operations();
        for task in [Task::Update(Boot::Ask), Task::Status, Task::Install, Task::Confirm] {
            assert_eq!(device.offline(task), Err(setting.into()), "{mcuboot:?}");
        }
        assert_eq!(device.operations(), before);
    }

    let mut device = Model::new(SwapUsingOffset, 4096, &[[4, 4]]).device::<Sha1, 16, 4096>(maker);
    let mut flash = device.bytes();
    flash[4 * 4096 - 16..][..16].copy_from_slice(&MAGIC);
    device.load(&flash);
    assert_eq!(device.offline(Task::Status), Err(Setting::OtherAlignment.into()));
    device.mcuboot = offset;
    assert_eq!(device.offline(Task::Status), Err(Setting::WriteSize.into()));

    let asked = Board::<Sha1>::new(maker, 16).update(Replies::at(0), Boot::Ask);
    assert_eq!(asked, Err(Setting::Missing.into()));
}
