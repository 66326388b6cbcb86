"""The MCUboot that swaps by move, on an nRF52832 in unicorn.

nrf52.py image VERSION PAYLOAD OUT   makes an image of PAYLOAD, signed with the test key
nrf52.py flash IMAGE OUT             makes the chip's 512 KiB, with IMAGE in the primary slot
nrf52.py FLASH                       runs from reset to the call of an application, and saves FLASH

After MCUboot's log, a run's last line is `started VERSION`, from the primary slot's header, or
`halted`. Any other end is an error.
"""

import struct
import sys
from pathlib import Path

from unicorn import (
    UC_ARCH_ARM,
    UC_HOOK_CODE,
    UC_MODE_MCLASS,
    UC_MODE_THUMB,
    UC_PROT_EXEC,
    UC_PROT_READ,
    Uc,
)
from unicorn.arm_const import UC_ARM_REG_PC, UC_ARM_REG_SP, UC_CPU_ARM_CORTEX_M4

from installed import BOARDS, mcuboot_flash, sign
from nor import Flash

FLASH_SIZE = 512 * 1024
PRIMARY_SLOT = 0xC000
SLOT_SIZE = 0x3_7000
RAM = 0x2000_0000
RAM_SIZE = 64 * 1024
TIMEOUT_MICROSECONDS = 300_000_000

# Places in this build of MCUboot: its call of the application, and the loop where it panics.
CALL_OF_APPLICATION = 0x460
PANIC = 0x1BBC
# Its other ways to give up end in this instruction.
BRANCH_TO_ITSELF = b"\xfe\xe7"

# FICR and UICR, the peripherals, and the processor's registers with the chip's id.
REGISTER_RANGES = {0x1000_0000: 0x2000, 0x4000_0000: 0x2000_0000, 0xE000_0000: 0x1000_1000}
REGISTERS_AT_RESET = {
    0x1000_0010: 4096,  # FICR: the size of a page
    0x1000_0014: 128,  # FICR: the number of pages
    0x1000_1200: 21,  # UICR: the reset pin, twice. Without it the chip restarts to set it.
    0x1000_1204: 21,
    0x4000_0418: 0x1_0001,  # The slow clock runs from its crystal.
    0x4001_E400: 1,  # The flash controller is ready.
}
FLASH_MODE = 0x4001_E504
WRITING = 1
ERASING = 2
ERASE_PAGE = 0x4001_E508
UART_START = 0x4000_2008
UART_POINTER = 0x4000_2544
UART_LENGTH = 0x4000_2548
CYCLE_COUNTER = 0xE000_1004


def is_event(address: int) -> bool:
    return address >> 28 == 4 and 0x100 <= address & 0xFFF < 0x200


class Board:
    def __init__(self, flash: Flash) -> None:
        self.flash = flash
        self.registers = dict(REGISTERS_AT_RESET)
        self.outcome: str | None = None
        self.cpu = Uc(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS)
        self.cpu.ctl_set_cpu_model(UC_CPU_ARM_CORTEX_M4)
        bootloader = flash.read(0, PRIMARY_SLOT)
        self.cpu.mem_map(0, PRIMARY_SLOT, UC_PROT_READ | UC_PROT_EXEC)
        self.cpu.mem_write(0, bootloader)
        self.cpu.mem_map(RAM, RAM_SIZE)
        slots = (PRIMARY_SLOT, FLASH_SIZE - PRIMARY_SLOT)
        self.cpu.mmio_map(*slots, self.read_flash, PRIMARY_SLOT, self.write_flash, PRIMARY_SLOT)
        for base, size in REGISTER_RANGES.items():
            self.cpu.mmio_map(base, size, self.read_register, base, self.write_register, base)
        for address in range(0, PRIMARY_SLOT, 2):
            ends = address in (CALL_OF_APPLICATION, PANIC)
            if ends or bootloader.startswith(BRANCH_TO_ITSELF, address):
                self.cpu.hook_add(UC_HOOK_CODE, self.end, begin=address, end=address)

    def read_flash(self, _cpu: Uc, offset: int, size: int, base: int) -> int:
        return int.from_bytes(self.flash.read(base + offset, size), "little")

    def write_flash(self, _cpu: Uc, offset: int, size: int, value: int, base: int) -> None:
        if self.registers.get(FLASH_MODE) != WRITING or size != 4 or offset % 4:
            raise ValueError(f"the flash controller refuses the write at {base + offset:#x}")
        self.flash.write(base + offset, value.to_bytes(size, "little"))

    def read_register(self, _cpu: Uc, offset: int, _size: int, base: int) -> int:
        address = base + offset
        if address == CYCLE_COUNTER:
            self.registers[address] = (self.registers.get(address, 0) + 100_000) % 2**32
        return 1 if is_event(address) else self.registers.get(address, 0)

    def write_register(self, cpu: Uc, offset: int, _size: int, value: int, base: int) -> None:
        address = base + offset
        self.registers[address] = value
        if address == ERASE_PAGE and self.registers.get(FLASH_MODE) == ERASING:
            self.flash.erase(value)
        elif address == UART_START:
            text = cpu.mem_read(self.registers[UART_POINTER], self.registers[UART_LENGTH])
            print(text.decode().replace("\r", ""), end="")

    def end(self, cpu: Uc, address: int, _size: int, _data: None) -> None:
        if address == CALL_OF_APPLICATION:
            *numbers, build = struct.unpack("<BBHI", self.flash.read(PRIMARY_SLOT + 20, 8))
            self.outcome = "started {}.{}.{}".format(*numbers) + (f"+{build}" if build else "")
        else:
            self.outcome = "halted"
        cpu.emu_stop()

    def run(self) -> str:
        stack, reset = struct.unpack("<II", self.flash.read(0, 8))
        self.cpu.reg_write(UC_ARM_REG_SP, stack)
        self.cpu.emu_start(reset, until=FLASH_SIZE, timeout=TIMEOUT_MICROSECONDS)
        self.flash.save()
        return self.outcome or sys.exit(f"stuck at {self.cpu.reg_read(UC_ARM_REG_PC):#x}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["image", version, payload, output]:
            options = ("--slot-size", str(SLOT_SIZE), "--key", str(BOARDS / "rsa.pem"))
            sign(Path(payload).read_bytes(), version, output, *options)
        case ["flash", image, output]:
            Path(output).write_bytes(mcuboot_flash("mcuboot-move.bin", image, FLASH_SIZE))
        case [flash]:
            print(Board(Flash(Path(flash), FLASH_SIZE)).run())
        case _:
            sys.exit(__doc__)
