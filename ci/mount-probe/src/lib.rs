//! What a program for `x86_64-unknown-none` needs to run as a process of Linux: a start, files and
//! output. There is no allocator, so a program that used one would not link.

#![no_std]

use core::arch::{asm, global_asm};
use core::fmt::{self, Write};

use gitpack::error::DriverError;
use gitpack::idx::Idx;
use gitpack::{Error, ErrorKind, IndexedPack, ObjectId, Source};

global_asm!(".globl _start", "_start:", "call main", "xor edi, edi", "mov eax, 60", "syscall");

const WRITE: usize = 1;
const OPEN: usize = 2;
const CLOSE: usize = 3;
const SEEK: usize = 8;
const READ_AT: usize = 17;
const EXIT: usize = 60;
const NO_SUCH_FILE: isize = -2;

/// # Safety
/// The arguments must be what the call takes.
unsafe fn call(number: usize, [a, b, c, d]: [usize; 4]) -> Result<usize, DriverError<isize>> {
    let result: isize;
    // SAFETY: the caller's promise; the instruction itself changes only these registers.
    unsafe {
        asm!("syscall", inout("rax") number => result, in("rdi") a, in("rsi") b, in("rdx") c,
            in("r10") d, out("rcx") _, out("r11") _, options(nostack));
    }
    result.try_into().map_err(|_| DriverError::new(result))
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    _ = writeln!(Output(2), "{info}");
    loop {
        // SAFETY: it takes no pointer.
        _ = unsafe { call(EXIT, [1, 0, 0, 0]) };
    }
}

/// A descriptor to write to.
pub struct Output(pub usize);

impl Output {
    pub fn bytes(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            // SAFETY: the pointer and the length are a slice's.
            let written = unsafe { call(WRITE, [self.0, bytes.as_ptr() as _, bytes.len(), 0]) };
            bytes = &bytes[written.unwrap()..];
        }
    }
}

impl Write for Output {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.bytes(text.as_bytes());
        Ok(())
    }
}

pub struct File {
    descriptor: usize,
    size: u64,
}

impl Source for File {
    type Error = DriverError<isize>;

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at<'a>(&'a self, offset: u64, buf: &'a mut [u8]) -> Result<&'a [u8], Self::Error> {
        let arguments = [self.descriptor, buf.as_mut_ptr() as _, buf.len(), offset as _];
        // SAFETY: the pointer and the length are a slice's.
        Ok(&buf[..unsafe { call(READ_AT, arguments) }?])
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: it takes no pointer.
        _ = unsafe { call(CLOSE, [self.descriptor, 0, 0, 0]) };
    }
}

/// The current directory, which is a Git directory. `ci/kernel` links its pack as `p.pack`.
pub struct Here;

impl commitfs::Disk for Here {
    type File = File;

    fn open(&self, directory: &str, name: &[u8]) -> Result<Option<File>, DriverError<isize>> {
        let mut path = [0; 128];
        path[..directory.len()].copy_from_slice(directory.as_bytes());
        path[directory.len()..127][..name.len()].copy_from_slice(name);
        // SAFETY: the path ends with a NUL.
        let descriptor = match unsafe { call(OPEN, [path.as_ptr() as _, 0, 0, 0]) } {
            Err(error) if *error.get() == NO_SUCH_FILE => return Ok(None),
            opened => opened?,
        };
        // SAFETY: it takes no pointer.
        let size = unsafe { call(SEEK, [descriptor, 0, 2, 0]) }? as u64;
        Ok(Some(File { descriptor, size }))
    }
}

pub fn open(name: &str) -> Result<File, Error> {
    let file = commitfs::Disk::open(&Here, "", name.as_bytes()).map_err(Error::read)?;
    Ok(file.ok_or(ErrorKind::PathNotFound)?)
}

pub fn pack<I: ObjectId>() -> Result<IndexedPack<I, File>, Error> {
    Ok(IndexedPack::new(open("p.pack")?, Idx::new(open("p.idx")?)?)?)
}

/// Runs a function for the object format of the repository here.
#[macro_export]
macro_rules! main {
    ($run:ident) => {
        #[unsafe(no_mangle)]
        extern "C" fn main() {
            match $crate::open("sha256") {
                Ok(_) => $run::<gitpack::hash::Sha256>().unwrap(),
                Err(_) => $run::<gitpack::hash::Sha1Dc>().unwrap(),
            }
        }
    };
}
