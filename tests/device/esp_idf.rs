//! Each row of the table of ESP-IDF's states. `examples/esp-idf` has the test with the real bootloader.

use gitpack::bootloaders::esp_idf::{Change, OtaData, SECTOR_SIZE, Slot};
use gitpack::error::Setting;
use gitpack::updater::Boot;

const NEW: u32 = 0;
const PENDING: u32 = 1;
const VALID: u32 = 2;
const INVALID: u32 = 3;
const ABORTED: u32 = 4;
const UNDEFINED: u32 = u32::MAX;
const BLANK: [u8; 32] = [0xff; 32];

fn entry(sequence: u32, state: u32) -> [u8; 32] {
    let mut crc = crc32fast::Hasher::new_with_initial(u32::MAX);
    crc.update(&sequence.to_le_bytes());
    let parts = [
        &sequence.to_le_bytes()[..],
        &[0xff; 20],
        &state.to_le_bytes(),
        &crc.finalize().to_le_bytes(),
    ];
    parts.concat().try_into().unwrap()
}

fn changed(mut entries: [[u8; 32]; 2], change: Change) -> [[u8; 32]; 2] {
    entries[(change.offset() / SECTOR_SIZE) as usize] = change.entry().copied().unwrap_or(BLANK);
    entries
}

#[test]
fn each_row_gives_its_state_and_has_a_way_back_to_confirmed() {
    use {Boot::*, Slot::*};
    let mut torn = entry(2, NEW);
    torn[30] ^= 1;
    for (entries, running, boot) in [
        ([BLANK, BLANK], Factory, Confirmed),
        ([torn, BLANK], Factory, Confirmed),
        ([BLANK, BLANK], Ota(1), OnTrial),
        ([entry(1, VALID), BLANK], Ota(0), Confirmed),
        ([entry(1, VALID), torn], Ota(0), Confirmed),
        ([entry(1, VALID), entry(2, UNDEFINED)], Ota(1), Confirmed),
        ([entry(3, VALID), entry(2, ABORTED)], Ota(0), Confirmed),
        // The first is a bootloader that has no roll-back. The last two have found nothing else to start.
        ([entry(1, VALID), entry(2, NEW)], Ota(1), OnTrial),
        ([entry(1, VALID), entry(2, PENDING)], Ota(1), OnTrial),
        ([entry(1, VALID), entry(2, INVALID)], Ota(1), OnTrial),
        ([entry(1, ABORTED), BLANK], Ota(0), OnTrial),
        // A crash, and a self-test that has failed.
        ([entry(1, VALID), entry(2, ABORTED)], Ota(0), Reverted),
        ([entry(3, INVALID), entry(2, VALID)], Ota(1), Reverted),
        // The image does not load, as with a bad address.
        ([entry(1, VALID), entry(2, PENDING)], Ota(0), Reverted),
        ([entry(1, VALID), entry(2, NEW)], Ota(0), Reverted),
        ([entry(1, VALID), BLANK], Ota(1), Reverted),
        // A roll-back to `factory`.
        ([entry(1, ABORTED), BLANK], Factory, Reverted),
        ([entry(1, VALID), entry(2, ABORTED)], Factory, Reverted),
    ] {
        for mut entries in [entries, [entries[1], entries[0]]] {
            let read = |entries| OtaData::new(entries, 2, running).unwrap();
            let data = read(entries);
            assert_eq!(data.boot(), boot, "{entries:?}");
            assert_eq!(data.confirm().is_some(), boot == OnTrial);
            assert_eq!(data.reject().is_some(), boot == OnTrial);
            assert_eq!(data.clear_revert().is_some(), boot == Reverted);
            for _ in 0..2 {
                let change = read(entries).confirm().or(read(entries).clear_revert());
                entries = change.map_or(entries, |change| changed(entries, change));
            }
            assert_eq!(read(entries).boot(), Confirmed, "{entries:?}");
        }
    }
}

#[test]
fn the_slots_take_turns_and_the_entry_of_the_one_that_runs_stays() {
    for slots in [2, 3, 16] {
        let (mut entries, mut running) = ([BLANK; 2], Slot::Factory);
        for sequence in 1..40 {
            let data = OtaData::new(entries, slots as usize, running).unwrap();
            assert_eq!(u32::from(data.spare()), (sequence - 1) % slots);
            let (sector, before) = ((sequence as usize - 1) % 2, entries);
            entries = changed(entries, data.start_spare());
            assert_eq!(
                [entries[sector], entries[1 - sector]],
                [entry(sequence, NEW), before[1 - sector]]
            );

            running = Slot::Ota(data.spare());
            let data = OtaData::new(entries, slots as usize, running).unwrap();
            assert_eq!(changed(entries, data.reject().unwrap())[sector], entry(sequence, INVALID));
            entries = changed(entries, data.confirm().unwrap());
            assert_eq!(entries[sector], entry(sequence, VALID));
        }
    }
}

#[test]
fn a_fallback_to_an_older_image_leaves_the_entry_of_the_confirmed_one() {
    let entries = [entry(3, VALID), entry(4, PENDING)];
    for running in [Slot::Factory, Slot::Ota(1)] {
        let change = OtaData::new(entries, 3, running).unwrap().clear_revert().unwrap();
        assert_eq!(changed(entries, change), [entries[0], BLANK]);
    }
}

#[test]
fn a_table_that_cannot_be_updated_is_refused() {
    let refusal = |slots, running| OtaData::new([BLANK; 2], slots, running).unwrap_err().kind();
    assert_eq!(refusal(1, Slot::Factory), Setting::OtaSlots.into());
    assert_eq!(refusal(17, Slot::Ota(0)), Setting::OtaSlots.into());
    assert_eq!(refusal(2, Slot::Ota(2)), Setting::RunningSlot.into());
}
