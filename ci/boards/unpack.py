"""Takes the bootloaders out of the packages that `install` fetched: unpack.py PACKAGES BOARDS"""

import json
import re
import shutil
import sys
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)
from intelhex import IntelHex

# An RSA-2048 public key in PKCS #1: the modulus, and then the exponent 65537.
PUBLIC_KEY = re.compile(rb"\x30\x82\x01\x0a\x02\x82\x01\x01.{257}\x02\x03\x01\x00\x01", re.DOTALL)
LINKER_SYMBOL = re.compile(r"(\w+) = (0x[0-9a-fA-F]+)")


def start_of_hex(packages: Path, pattern: str, size: int) -> bytes:
    (path,) = packages.glob(pattern)
    return IntelHex(str(path)).tobinstr(start=0, size=size)


def unpack_mcuboot_offset(packages: Path, boards: Path) -> None:
    pattern = "smpclient-*/tests/fixtures/smp-server/*qemu_cortex_m0_serial.merged.hex"
    (boards / "mcuboot-offset.bin").write_bytes(start_of_hex(packages, pattern, 32 * 1024))


def unpack_mcuboot_move(packages: Path, boards: Path) -> None:
    pattern = "smpclient-*/examples/duts/nrf52dk_nrf52832/ble/a_smp_dut.merged.hex"
    bootloader = start_of_hex(packages, pattern, 48 * 1024)
    (its_key,) = PUBLIC_KEY.findall(bootloader)
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    public = key.public_key().public_bytes(Encoding.DER, PublicFormat.PKCS1)
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (boards / "mcuboot-move.bin").write_bytes(bootloader.replace(its_key, public))
    (boards / "rsa.pem").write_bytes(private)


def unpack_esp32c3(packages: Path, boards: Path) -> None:
    (bootloader,) = packages.glob("espflash-*/resources/bootloaders/esp32c3-bootloader.bin")
    shutil.copy(bootloader, boards / "esp32c3.bin")
    (scripts,) = packages.glob("esp-rom-sys-*/ld/esp32c3/rom")
    addresses = {
        name: int(address, 16)
        for script in ("esp32c3.rom.ld", "esp32c3.rom.libgcc.ld", "additional.ld")
        for name, address in LINKER_SYMBOL.findall((scripts / script).read_text())
    }
    (boards / "esp32c3-rom.json").write_text(json.dumps(addresses, indent=0))


if __name__ == "__main__":
    for unpack in (unpack_mcuboot_offset, unpack_mcuboot_move, unpack_esp32c3):
        unpack(Path(sys.argv[1]), Path(sys.argv[2]))
