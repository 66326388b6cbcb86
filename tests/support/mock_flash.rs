//! A NOR flash that panics at any breach of the rules, and loses power on demand.

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashError, NorFlashErrorKind, ReadNorFlash, check_erase, check_read,
    check_write,
};

/// How far a write or erase gets when the power goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    /// It does not start.
    Before,
    /// Its first part is done, and the rest has some of its bits changed.
    Torn,
    /// It is done, but the program never learns that.
    After,
}

impl Cut {
    pub const ALL: [Self; 3] = [Self::Before, Self::Torn, Self::After];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PowerLost;

impl NorFlashError for PowerLost {
    fn kind(&self) -> NorFlashErrorKind {
        NorFlashErrorKind::Other
    }
}

#[derive(Clone)]
pub struct MockFlash<const READ: usize = 4, const WRITE: usize = 8, const ERASE: usize = 1024> {
    bytes: Vec<u8>,
    /// For each word, whether a finished erase was the last thing to touch it.
    writable: Vec<bool>,
    /// For each word, whether a write or erase that was torn was the last thing to touch it.
    torn: Vec<bool>,
    cut: Option<(usize, Cut)>,
    powered: bool,
    pub writes: usize,
    pub erases: usize,
    /// How often each block has been erased.
    pub wear: Vec<usize>,
}

impl<const READ: usize, const WRITE: usize, const ERASE: usize> MockFlash<READ, WRITE, ERASE> {
    /// A used chip: full of junk, and nothing can be written before it is erased.
    pub fn new(size: usize) -> Self {
        assert_eq!(size % ERASE, 0);
        let mut bytes = vec![0; size];
        fastrand::Rng::with_seed(0xf1a5).fill(&mut bytes);
        let writable = vec![false; size / WRITE];
        let wear = vec![0; size / ERASE];
        Self {
            bytes,
            torn: writable.clone(),
            writable,
            cut: None,
            powered: true,
            writes: 0,
            erases: 0,
            wear,
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether flash with ECC would fail to read these bytes.
    pub fn is_torn(&self, bytes: std::ops::Range<usize>) -> bool {
        self.torn[bytes.start / WRITE..bytes.end.div_ceil(WRITE)].contains(&true)
    }

    /// Writes and erases so far.
    pub fn operations(&self) -> usize {
        self.writes + self.erases
    }

    /// Lets `operations` more writes and erases pass, and cuts the power at the next. Every call
    /// fails from then on, until [`power_on`](Self::power_on).
    pub fn cut_power_after(&mut self, operations: usize, cut: Cut) {
        self.cut = Some((self.operations() + operations, cut));
    }

    pub fn power_on(&mut self) {
        (self.powered, self.cut) = (true, None);
    }

    /// Moves the bytes from `start` towards `target`, as far as the power lasts.
    fn change(&mut self, start: usize, target: &[u8], erase: bool) -> Result<(), PowerLost> {
        let cut = self.cut.filter(|(at, _)| *at == self.operations()).map(|(_, cut)| cut);
        if !self.powered || cut == Some(Cut::Before) {
            self.powered = false;
            return Err(PowerLost);
        }
        let words = &mut self.writable[start / WRITE..][..target.len() / WRITE];
        assert!(erase || !words.contains(&false), "the write at {start} is to words not erased");
        let torn = cut == Some(Cut::Torn);
        words.fill(erase && !torn);
        self.torn[start / WRITE..][..target.len() / WRITE].fill(torn);
        let mut rng = fastrand::Rng::with_seed(self.operations() as u64);
        let done = if torn { rng.usize(..target.len().max(1)) } else { target.len() };
        self.bytes[start..][..done].copy_from_slice(&target[..done]);
        for (byte, target) in self.bytes[start + done..].iter_mut().zip(&target[done..]) {
            *byte ^= (*byte ^ target) & rng.u8(..);
        }
        *if erase { &mut self.erases } else { &mut self.writes } += 1;
        self.powered = cut.is_none();
        if self.powered { Ok(()) } else { Err(PowerLost) }
    }
}

impl<const R: usize, const W: usize, const E: usize> ErrorType for MockFlash<R, W, E> {
    type Error = PowerLost;
}

impl<const R: usize, const W: usize, const E: usize> ReadNorFlash for MockFlash<R, W, E> {
    const READ_SIZE: usize = R;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), PowerLost> {
        check_read(self, offset, bytes.len()).unwrap();
        bytes.copy_from_slice(&self.bytes[offset as usize..][..bytes.len()]);
        if self.powered { Ok(()) } else { Err(PowerLost) }
    }

    fn capacity(&self) -> usize {
        self.bytes.len()
    }
}

impl<const R: usize, const W: usize, const E: usize> NorFlash for MockFlash<R, W, E> {
    const WRITE_SIZE: usize = W;
    const ERASE_SIZE: usize = E;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), PowerLost> {
        check_erase(self, from, to).unwrap();
        self.wear[from as usize / E..to as usize / E].iter_mut().for_each(|count| *count += 1);
        self.change(from as usize, &vec![0xff; (to - from) as usize], true)
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), PowerLost> {
        check_write(self, offset, bytes.len()).unwrap();
        self.change(offset as usize, bytes, false)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EccError {
    Torn,
    PowerLost,
}

impl NorFlashError for EccError {
    fn kind(&self) -> NorFlashErrorKind {
        NorFlashErrorKind::Other
    }
}

/// The same flash with ECC: reading a torn word fails.
pub struct Ecc<'a, const R: usize, const W: usize, const E: usize>(pub &'a mut MockFlash<R, W, E>);

impl<const R: usize, const W: usize, const E: usize> ErrorType for Ecc<'_, R, W, E> {
    type Error = EccError;
}

impl<const R: usize, const W: usize, const E: usize> ReadNorFlash for Ecc<'_, R, W, E> {
    const READ_SIZE: usize = R;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), EccError> {
        self.0.read(offset, bytes).or(Err(EccError::PowerLost))?;
        let start = offset as usize;
        if self.0.is_torn(start..start + bytes.len()) { Err(EccError::Torn) } else { Ok(()) }
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

impl<const R: usize, const W: usize, const E: usize> NorFlash for Ecc<'_, R, W, E> {
    const WRITE_SIZE: usize = W;
    const ERASE_SIZE: usize = E;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), EccError> {
        self.0.erase(from, to).or(Err(EccError::PowerLost))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), EccError> {
        self.0.write(offset, bytes).or(Err(EccError::PowerLost))
    }
}
