//! The host's console, clock, command line and files, through semihosting.

use core::ffi::CStr;

use cortex_m_semihosting::{nr, syscall};

/// Prints to QEMU's standard error, without the flash that `core::fmt` takes.
pub fn print(text: impl AsRef<[u8]>) {
    for byte in text.as_ref() {
        // SAFETY: the host reads the one byte.
        unsafe { syscall(nr::WRITEC, byte) };
    }
}

/// Prints a number in decimal.
pub fn print_number(number: u32) {
    if number > 9 {
        print_number(number / 10);
    }
    print([b'0' + (number % 10) as u8]);
}

/// Prints a line of a label and a number.
pub fn print_figure(label: &str, number: u32) {
    print(label);
    print_number(number);
    print("\n");
}

/// Prints bytes, such as an id, in hex.
pub fn print_hex(bytes: &[u8]) {
    for byte in bytes {
        print([byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]));
    }
}

/// The words that QEMU was given with `-append`. There are none if `buf` is too short for them.
pub fn arguments(buf: &mut [u8]) -> impl Iterator<Item = &[u8]> {
    let mut block = [buf.as_mut_ptr() as usize, buf.len()];
    // SAFETY: the host writes within `buf`, and the length back into `block`.
    let failed =
        unsafe { cortex_m_semihosting::syscall1(nr::GET_CMDLINE, &raw mut block as usize) };
    let line = buf.get(..block[1]).filter(|_| failed == 0).unwrap_or(&[]);
    line.split(|byte| *byte == b' ').skip(1)
}

/// The number that an argument spells in decimal.
pub fn parse_number(digits: &[u8]) -> Option<u32> {
    let append = |number: u32, digit: &u8| {
        number.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?)
    };
    digits.iter().try_fold(0, append)
}

/// The host's time, in seconds.
pub(crate) fn seconds() -> usize {
    // SAFETY: the call takes no memory.
    unsafe { syscall!(TIME) }
}

/// A file in QEMU's working directory, open to read and write.
pub(crate) struct File(usize);

impl File {
    pub(crate) fn open(name: &CStr) -> Option<Self> {
        // SAFETY: the host reads the name, which ends in a zero.
        let handle =
            unsafe { syscall!(OPEN, name.as_ptr(), nr::open::RW_BINARY, name.count_bytes()) };
        (handle != usize::MAX).then_some(Self(handle))
    }

    pub(crate) fn size(&self) -> usize {
        // SAFETY: the call takes no memory.
        unsafe { syscall!(FLEN, self.0) }
    }

    pub(crate) fn read(&self, offset: u32, buf: &mut [u8]) -> Option<()> {
        self.seek(offset)?;
        // SAFETY: the host writes within `buf`.
        (unsafe { syscall!(READ, self.0, buf.as_mut_ptr(), buf.len()) } == 0).then_some(())
    }

    pub(crate) fn write(&mut self, offset: u32, bytes: &[u8]) -> Option<()> {
        self.seek(offset)?;
        // SAFETY: the host reads within `bytes`.
        (unsafe { syscall!(WRITE, self.0, bytes.as_ptr(), bytes.len()) } == 0).then_some(())
    }

    fn seek(&self, offset: u32) -> Option<()> {
        // SAFETY: the call takes no memory.
        (unsafe { syscall!(SEEK, self.0, offset) } == 0).then_some(())
    }
}
