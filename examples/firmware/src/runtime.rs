//! The vector table and the memory routines, both smaller than the stock ones.
//!
//! The compiler's own routines are unrolled for speed and take 2 KiB, a tenth of a bootloader's
//! flash.

unsafe extern "C" {
    fn DefaultHandler();
}

/// No program enables an interrupt. Without this table there would be room for 240.
#[unsafe(no_mangle)]
#[unsafe(link_section = ".vector_table.interrupts")]
static __INTERRUPTS: [unsafe extern "C" fn(); 1] = [DefaultHandler];

core::arch::global_asm!(
    ".section .text.memory_routines, \"ax\"",
    ".irp name, memcpy, memcpy4, memcpy8, memclr, memclr4, memclr8, memset, memset4, memset8",
    ".global __aeabi_\\name",
    ".type __aeabi_\\name, %function",
    ".endr",
    // (to, from, length)
    "__aeabi_memcpy: __aeabi_memcpy4: __aeabi_memcpy8:",
    "    cbz r2, 2f",
    "1:  ldrb r3, [r1], #1",
    "    strb r3, [r0], #1",
    "    subs r2, #1",
    "    bne 1b",
    "2:  bx lr",
    // (to, length)
    "__aeabi_memclr: __aeabi_memclr4: __aeabi_memclr8:",
    "    movs r2, #0",
    // (to, length, byte)
    "__aeabi_memset: __aeabi_memset4: __aeabi_memset8:",
    "    cbz r1, 2f",
    "1:  strb r2, [r0], #1",
    "    subs r1, #1",
    "    bne 1b",
    "2:  bx lr",
    // (left, right, length)
    ".global memcmp",
    ".type memcmp, %function",
    "memcmp:",
    "    mov r12, r0",
    "    movs r0, #0",
    "1:  cbz r2, 2f",
    "    subs r2, #1",
    "    ldrb r0, [r12], #1",
    "    ldrb r3, [r1], #1",
    "    subs r0, r3",
    "    beq 1b",
    "2:  bx lr",
    // (to, from, length), in a section of its own as few programs need it
    ".section .text.memmove, \"ax\"",
    ".irp name, memmove, memmove4, memmove8",
    ".global __aeabi_\\name",
    ".type __aeabi_\\name, %function",
    ".endr",
    "__aeabi_memmove: __aeabi_memmove4: __aeabi_memmove8:",
    "    cmp r0, r1",
    "    bls.w __aeabi_memcpy",
    "    cbz r2, 2f",
    "1:  subs r2, #1",
    "    ldrb r3, [r1, r2]",
    "    strb r3, [r0, r2]",
    "    bne 1b",
    "2:  bx lr",
);
