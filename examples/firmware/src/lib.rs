//! Board support for QEMU's `mps2-an386`: what a chip's HAL would give the programs in `bin/`.
//!
//! Nothing here declares an allocator, so a program that needed a heap would not link.

#![no_std]

pub mod boot;
mod flash;
pub mod host;
mod meter;
mod runtime;
pub mod slots;
mod uart;
pub mod update;

use core::panic::PanicInfo;

use cortex_m_rt::{ExceptionFrame, STACK_PAINT_VALUE, exception};
use cortex_m_semihosting::debug;
pub use flash::Flash;
pub use uart::Uart;

/// Prints the meter's counts and `peak RAM: BYTES`, and ends QEMU, with status 0 for success.
///
/// The figure is the statics plus the stack down to the lowest word that has lost the paint which
/// the start-up code gave it. A stack that has reached the statics is a failure.
pub fn exit(success: bool) -> ! {
    unsafe extern "C" {
        static _ram_start: u32;
        static _stack_end: u32;
        static _stack_start: u32;
    }
    let (bottom, top) = (&raw const _stack_end as usize, &raw const _stack_start as usize);
    // SAFETY: the linker script puts aligned RAM between the two, and it is only read.
    let painted = |at: &usize| unsafe { (*at as *const u32).read_volatile() } == STACK_PAINT_VALUE;
    let unused = 4 * (bottom..top).step_by(4).take_while(painted).count();
    meter::report();
    host::print_figure("peak RAM: ", (top - &raw const _ram_start as usize - unused) as u32);
    if unused == 0 {
        host::print("stack overflow\n");
    }
    loop {
        debug::exit(if success && unused > 0 { debug::EXIT_SUCCESS } else { debug::EXIT_FAILURE });
    }
}

/// Prints `message` and ends QEMU with status 1.
pub fn fail(message: &str) -> ! {
    host::print(message);
    host::print("\n");
    exit(false)
}

#[panic_handler]
fn panic(_: &PanicInfo) -> ! {
    fail("panic")
}

#[exception]
unsafe fn HardFault(_: &ExceptionFrame) -> ! {
    fail("hard fault")
}
