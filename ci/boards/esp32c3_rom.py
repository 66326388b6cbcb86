"""Stands in for the ESP32-C3's ROM: the functions and data that ESP-IDF's bootloader uses."""

import hashlib
import itertools
import json
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from unicorn import UC_HOOK_CODE, Uc
from unicorn.riscv_const import UC_RISCV_REG_A0, UC_RISCV_REG_A1, UC_RISCV_REG_SP

from installed import BOARDS
from nor import SECTOR, Flash

CODE = 0x4000_0000
CODE_SIZE = 0x2000
RETURN = b"\x67\x80\x00\x00"
# A free place in the ROM's own RAM, for its description of the flash chip.
FLASH_CHIP = 0x3FCD_F000

# Functions that only set up hardware or report on it, and what they return.
RESULTS = {
    "Cache_Disable_ICache": 0,
    "Cache_Enable_ICache": 0,
    "ROM_Boot_Cache_Init": 0,
    "esp_rom_spiflash_wait_idle": 0,
    "ets_delay_us": 0,
    "ets_efuse_get_spiconfig": 0,
    "ets_efuse_get_wp_pad": 0,
    "ets_get_cpu_frequency": 80,
    "ets_install_uart_printf": 0,
    "ets_sha_enable": 0,
    "ets_update_cpu_frequency": 0,
    "gpio_pad_set_drv": 0,
    "rom_i2c_writeReg": 0,
    "rom_i2c_writeReg_Mask": 0,
    "rtc_get_reset_reason": 1,  # Power-on
    "uart_tx_flush": 0,
    "uart_tx_wait_idle": 0,
}


class Rom:
    def __init__(self, cpu: Uc, flash: Flash) -> None:
        self.cpu = cpu
        self.flash = flash
        self.restarted = False
        self.hashed: dict[int, bytearray] = {}
        addresses = json.loads((BOARDS / "esp32c3-rom.json").read_text())
        self.names = {address: name for name, address in addresses.items()}
        cpu.mem_map(CODE, CODE_SIZE)
        cpu.mem_write(CODE, RETURN * (CODE_SIZE // len(RETURN)))
        cpu.hook_add(UC_HOOK_CODE, self.on_call, begin=CODE, end=CODE + CODE_SIZE)
        cpu.mem_write(addresses["rom_spiflash_legacy_data"], struct.pack("<I", FLASH_CHIP))

    def on_call(self, cpu: Uc, address: int, _size: int, _data: None) -> None:
        name = self.names[address]
        result = RESULTS[name] if name in RESULTS else self.call(name)
        cpu.reg_write(UC_RISCV_REG_A0, result % 2**32)

    def arguments(self) -> Iterator[int]:
        for register in range(UC_RISCV_REG_A0, UC_RISCV_REG_A0 + 8):
            yield self.cpu.reg_read(register)
        for address in itertools.count(self.cpu.reg_read(UC_RISCV_REG_SP), 4):
            yield int.from_bytes(self.cpu.mem_read(address, 4), "little")

    def call(self, name: str) -> int:
        read = self.cpu.mem_read
        write = self.cpu.mem_write
        call: tuple[Any, ...] = (name, *itertools.islice(self.arguments(), 6))
        match call:
            case "memset", target, byte, size, *_:
                write(target, bytes([byte % 256]) * size)
                return target
            case "memcpy", target, source, size, *_:
                write(target, bytes(read(source, size)))
                return target
            case "memcmp", left, right, size, *_:
                pairs = zip(read(left, size), read(right, size), strict=True)
                return next((a - b for a, b in pairs if a != b), 0)
            case "__udivdi3", low, high, divisor_low, divisor_high, *_:
                quotient = (high << 32 | low) // (divisor_high << 32 | divisor_low)
                self.cpu.reg_write(UC_RISCV_REG_A1, quotient >> 32)
                return quotient
            case "crc32_le", crc, source, size, *_:
                return zlib.crc32(read(source, size), crc)
            case "MD5Init" | "ets_sha_init", context, *_:
                self.hashed[context] = bytearray()
            case "MD5Update" | "ets_sha_update", context, source, size, *_:
                self.hashed[context] += read(source, size)
            case "MD5Final", target, context, *_:
                write(target, hashlib.md5(self.hashed[context]).digest())
            case "ets_sha_finish", context, target, *_:
                write(target, hashlib.sha256(self.hashed[context]).digest())
            case "esp_rom_spiflash_config_param", *description:
                write(FLASH_CHIP, struct.pack("<6I", *description))
            case "esp_rom_spiflash_read", offset, target, size, *_:
                write(target, self.flash.read(offset, size))
            case "esp_rom_spiflash_write", offset, source, size, *_:
                self.flash.write(offset, bytes(read(source, size)))
            case "esp_rom_spiflash_erase_sector", sector, *_:
                self.flash.erase(sector * SECTOR)
            case "ets_printf", *_:
                self.printf()
            case "software_reset", *_:
                self.restarted = True
                self.cpu.emu_stop()
            case _:
                raise NotImplementedError(f"the ROM's {name}")
        return 0

    def string(self, address: int) -> str:
        return self.cpu.mem_read(address, 256).partition(b"\0")[0].decode(errors="replace")

    def printf(self) -> None:
        arguments = self.arguments()

        def convert(conversion: re.Match[str]) -> str:
            value = next(arguments)
            return conversion[0] % (self.string(value) if conversion[1] == "s" else value)

        print(re.sub(r"%[-\d]*l?([dsux])", convert, self.string(next(arguments))), end="")
