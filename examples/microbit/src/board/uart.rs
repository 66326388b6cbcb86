//! The UART, as an `embedded-io` stream.
//!
//! QEMU holds back bytes that the program is not ready for. A real line needs RTS and CTS for that,
//! since the core stands still while a page is erased.

use core::arch::asm;

use embedded_io::{ErrorKind, ErrorType, Read, Write};

use crate::{Register, sleep};

const START_RECEIVER: Register = Register(0x4000_2000);
const START_TRANSMITTER: Register = Register(0x4000_2008);
const RECEIVED: Register = Register(0x4000_2108);
const TRANSMITTED: Register = Register(0x4000_211c);
const INTERRUPTS: Register = Register(0x4000_2304);
const ENABLE: Register = Register(0x4000_2500);
const TRANSMIT_PIN: Register = Register(0x4000_250c);
const RECEIVE_PIN: Register = Register(0x4000_2514);
const RECEIVE: Register = Register(0x4000_2518);
const TRANSMIT: Register = Register(0x4000_251c);
const BAUD_RATE: Register = Register(0x4000_2524);

const TIMER_START: Register = Register(0x4000_8000);
const TIMER_CLEAR: Register = Register(0x4000_800c);
const TIMER_EXPIRED: Register = Register(0x4000_8140);
const TIMER_INTERRUPTS: Register = Register(0x4000_8304);
const TIMER_PRESCALER: Register = Register(0x4000_8510);
const TIMER_WIDTH: Register = Register(0x4000_8508);
const TIMER_LIMIT: Register = Register(0x4000_8540);

const WAKE_ON: Register = Register(0xe000_e100);
const CLEAR_PENDING: Register = Register(0xe000_e280);
const UART_AND_TIMER: u32 = 1 << 2 | 1 << 8;

/// A serial line has no end, so silence is what tells that the other side has gone.
const PATIENCE_SECONDS: u32 = 30;

/// The line that QEMU's `-serial` connects.
pub struct Uart(());

impl Uart {
    /// Turns it on, at 115,200 baud. Interrupts are masked from here on, and only end a sleep.
    pub fn open() -> Self {
        // SAFETY: no code relies on an interrupt's handler.
        unsafe { asm!("cpsid i", options(nostack, preserves_flags)) };
        const SETUP: &[(Register, u32)] = &[
            (TRANSMIT_PIN, 24),
            (RECEIVE_PIN, 25),
            (BAUD_RATE, 0x01d7_e000),
            (ENABLE, 4),
            (INTERRUPTS, 1 << 2),
            (START_RECEIVER, 1),
            (START_TRANSMITTER, 1),
            // 32 bits at 1 MHz
            (TIMER_WIDTH, 3),
            (TIMER_PRESCALER, 4),
            (TIMER_LIMIT, PATIENCE_SECONDS * 1_000_000),
            (TIMER_INTERRUPTS, 1 << 16),
            (TIMER_START, 1),
            (WAKE_ON, UART_AND_TIMER),
        ];
        SETUP.iter().for_each(|(register, value)| register.set(*value));
        Self(())
    }
}

impl ErrorType for Uart {
    type Error = ErrorKind;
}

impl Read for Uart {
    fn read(&mut self, buf: &mut [u8]) -> Result<usize, ErrorKind> {
        let Some(byte) = buf.first_mut() else { return Ok(0) };
        TIMER_CLEAR.set(1);
        TIMER_EXPIRED.set(0);
        while RECEIVED.get() == 0 {
            if TIMER_EXPIRED.get() != 0 {
                return Err(ErrorKind::TimedOut);
            }
            sleep();
            CLEAR_PENDING.set(UART_AND_TIMER);
        }
        RECEIVED.set(0);
        *byte = RECEIVE.get() as u8;
        Ok(1)
    }
}

impl Write for Uart {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        let Some(byte) = bytes.first() else { return Ok(0) };
        TRANSMITTED.set(0);
        TRANSMIT.set((*byte).into());
        while TRANSMITTED.get() == 0 {}
        Ok(1)
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        Ok(())
    }
}

/// The program has no other task, so these wait as the blocking calls do.
#[cfg(feature = "async")]
impl embedded_io_async::Read for Uart {
    async fn read(&mut self, buf: &mut [u8]) -> Result<usize, ErrorKind> {
        Read::read(self, buf)
    }
}

#[cfg(feature = "async")]
impl embedded_io_async::Write for Uart {
    async fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        Write::write(self, bytes)
    }

    async fn flush(&mut self) -> Result<(), ErrorKind> {
        Ok(())
    }
}
