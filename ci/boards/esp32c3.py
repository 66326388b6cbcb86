"""ESP-IDF's bootloader, on an ESP32-C3 in unicorn.

esp32c3.py image VERSION PAYLOAD OUT       makes an application that does nothing
esp32c3.py bad-image VERSION PAYLOAD OUT   the same with a bad load address, and right checksums
esp32c3.py flash IMAGE OUT                 makes a flash of 4 MiB, with IMAGE in `ota_0`
esp32c3.py factory-flash IMAGE OUT         the same, with IMAGE in a `factory` partition
esp32c3.py FLASH                           runs from reset to the application, and saves FLASH

After the bootloader's log, a run's last line is `started OFFSET`, with the partition that is mapped
when the application is called, or `halted`. Any other end is an error.
"""

import random
import sys
from pathlib import Path

from esptool.bin_image import LoadFirmwareImage
from unicorn import UC_ARCH_RISCV, UC_HOOK_CODE, UC_HOOK_INTR, UC_MODE_RISCV32, Uc
from unicorn.riscv_const import UC_RISCV_REG_PC, UC_RISCV_REG_SP, UC_RISCV_REG_X0

from esp32c3_image import CODE, CONSTANTS, NO_MEMORY, PAGE, VARIABLES, application, whole_flash
from esp32c3_rom import Rom
from nor import Flash

MIB = 1024 * 1024
TIMEOUT_MICROSECONDS = 300_000_000
INSTRUCTION_RAM = 0x4037_C000
# The two windows on flash, and the RAM for data, for instructions and for deep sleep.
MEMORY = {
    CONSTANTS: 8 * MIB,
    CODE: 8 * MIB,
    VARIABLES: 0x6_0000,
    INSTRUCTION_RAM: 0x6_4000,
    0x5000_0000: 0x2000,
}
STACK = 0x3FCD_E710

PERIPHERALS = 0x6000_0000
PAGE_TABLE = range(0x600C_5000, 0x600C_5200, 4)
UNMAPPED = 0x100
# Registers that read the same whatever was written.
FIXED_REGISTERS = {
    0x6000_2000: 0,  # The flash controller has finished its command.
    0x6000_2058: 0x16_40C8,  # Its reply: the id of a chip that needs no special start.
    0x6000_8850: 4 << 18,  # The fuses say revision 0.4.
}
RANDOM_NUMBER = 0x6002_60B0
CYCLE_COUNTER = 0x7E2


class Board:
    def __init__(self, flash: Flash) -> None:
        self.flash = flash
        self.registers: dict[int, int] = {}
        self.cycles = 0
        self.random = random.Random(0)
        self.outcome: str | None = None
        self.cpu = Uc(UC_ARCH_RISCV, UC_MODE_RISCV32)
        for base, size in MEMORY.items():
            self.cpu.mem_map(base, size)
        self.cpu.mmio_map(PERIPHERALS, MIB, self.read_register, None, self.write_register, None)
        self.cpu.hook_add(UC_HOOK_INTR, self.on_exception)
        self.rom = Rom(self.cpu, flash)

    def read_register(self, _cpu: Uc, offset: int, _size: int, _data: None) -> int:
        address = PERIPHERALS + offset
        if address == RANDOM_NUMBER:
            return self.random.getrandbits(32)
        return FIXED_REGISTERS.get(address, self.registers.get(address, 0))

    def write_register(self, cpu: Uc, offset: int, _size: int, value: int, _data: None) -> None:
        address = PERIPHERALS + offset
        self.registers[address] = value
        if address in PAGE_TABLE and not value & UNMAPPED:
            page = self.flash.read(value * PAGE % len(self.flash.data), PAGE)
            for window in (CONSTANTS, CODE):
                cpu.mem_write(window + PAGE_TABLE.index(address) * PAGE, page)

    def on_exception(self, cpu: Uc, cause: int, _data: None) -> None:
        """Carries out an instruction on Espressif's cycle counter, which unicorn lacks."""
        address = cpu.reg_read(UC_RISCV_REG_PC) - 4
        instruction = int.from_bytes(cpu.mem_read(address, 4), "little")
        if instruction >> 20 != CYCLE_COUNTER:
            raise RuntimeError(f"exception {cause} at {address:#x}")
        self.cycles += 1000
        if destination := instruction >> 7 & 31:
            cpu.reg_write(UC_RISCV_REG_X0 + destination, self.cycles)

    def on_application(self, cpu: Uc, _address: int, _size: int, _data: None) -> None:
        # An application's constants start in the first page of its partition.
        pages = (self.registers[entry] for entry in PAGE_TABLE)
        self.outcome = f"started {min(page for page in pages if not page & UNMAPPED) * PAGE:#x}"
        cpu.emu_stop()

    def run(self) -> str:
        bootloader = LoadFirmwareImage("esp32c3", bytes(self.flash.data))
        for segment in bootloader.segments:
            self.cpu.mem_write(segment.addr, segment.data)
        own_code = min(s.addr for s in bootloader.segments if s.addr >= INSTRUCTION_RAM)
        for begin, end in ((INSTRUCTION_RAM, own_code), (CODE, CODE + MEMORY[CODE])):
            self.cpu.hook_add(UC_HOOK_CODE, self.on_application, begin=begin, end=end - 1)
        self.cpu.reg_write(UC_RISCV_REG_SP, STACK)
        self.cpu.emu_start(bootloader.entrypoint, until=0, timeout=TIMEOUT_MICROSECONDS)
        self.flash.save()
        if self.rom.restarted:
            return "halted"
        return self.outcome or sys.exit(f"stuck at {self.cpu.reg_read(UC_RISCV_REG_PC):#x}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["image", version, payload, output]:
            Path(output).write_bytes(application(version, Path(payload).read_bytes()))
        case ["bad-image", version, payload, output]:
            Path(output).write_bytes(application(version, Path(payload).read_bytes(), NO_MEMORY))
        case ["flash", image, output]:
            Path(output).write_bytes(whole_flash(Path(image).read_bytes(), "ota_0", "ota_1"))
        case ["factory-flash", image, output]:
            labels = ("factory", "ota_0", "ota_1")
            Path(output).write_bytes(whole_flash(Path(image).read_bytes(), *labels))
        case [flash]:
            print(Board(Flash(Path(flash), 4 * MIB)).run())
        case _:
            sys.exit(__doc__)
