//! The program's start and its end.

#[cfg_attr(target_os = "uefi", unsafe(export_name = "efi_main"))]
#[cfg_attr(not(target_os = "uefi"), unsafe(export_name = "_start"))]
extern "C" fn start() -> ! {
    exit(crate::run().is_err().into())
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    exit(2)
}

#[cfg(all(target_arch = "x86_64", target_os = "none"))]
fn exit(status: u32) -> ! {
    // SAFETY: this is Linux's `exit`, which does not return.
    unsafe { core::arch::asm!("syscall", in("eax") 60, in("edi") status, options(noreturn)) }
}

#[cfg(not(all(target_arch = "x86_64", target_os = "none")))]
fn exit(status: u32) -> ! {
    loop {
        core::hint::black_box(status);
    }
}
