//! Applies an update from one slot of a NOR flash to the other, with a chip's hash engine.
//!
//! `cargo run --example apply_to_flash --features embedded-storage -- OLD PACK ID`

use std::cell::RefCell;

use embedded_io::Write;
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use gitpack::update::{Applier, Target};
use gitpack::zlib::{MAX_WINDOW, Miniz};
use gitpack::{Hasher, Sha1Id, flash::Partition, hash::Sha1};

const SLOT: u32 = 1 << 20;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, old, pack, id] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: apply_to_flash OLD PACK ID".into());
    };
    let (old, pack, id) = (std::fs::read(old)?, std::fs::read(pack)?, id.parse()?);

    let flash = RefCell::new(Chip(vec![0; 2 * SLOT as usize]));
    let running = Partition::new(&flash, 0..SLOT)?;
    let spare = Partition::new(&flash, SLOT..2 * SLOT)?;
    let mut factory = running.writer();
    factory.write_all(&old)?;
    factory.flush()?;

    let (mut inflater, mut window) = (Miniz::new(), [0; MAX_WINDOW]);
    let mut applier = Applier::new(HashUnit::default(), Sha1::new(), &mut inflater, &mut window);
    let target = Target::new(id).with_slot_size(SLOT.into());
    let new = applier.apply(target, &pack[..], running.first(old.len() as u64), spare.writer())?;
    println!("the spare slot holds {}, {} bytes", new.id(), new.size());
    Ok(())
}

/// Stands for a hash peripheral, which has one context. A HAL's calls go where these are.
#[derive(Default)]
struct HashUnit(sha1_smol::Sha1);

impl Hasher for HashUnit {
    type Id = Sha1Id;

    fn reset(&mut self) {
        self.0.reset();
    }

    fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&mut self) -> Result<Sha1Id, gitpack::Error> {
        Ok(self.0.digest().bytes().into())
    }
}

/// Stands for a HAL's flash driver.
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
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = 4096;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.0[from as usize..to as usize].fill(0xff);
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.0[offset as usize..].iter_mut().zip(bytes).for_each(|(cell, byte)| *cell &= byte);
        Ok(())
    }
}
