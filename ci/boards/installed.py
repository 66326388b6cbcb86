"""What `install` fetched. It lies in the virtual environment that runs these programs."""

import subprocess
import sys
import tempfile
from pathlib import Path

BOARDS = Path(sys.prefix)
MCUBOOT_HEADER_SIZE = 0x200


def sign(program: bytes, version: str, output: str, *options: str) -> None:
    with tempfile.NamedTemporaryFile() as file:
        file.write(program)
        file.flush()
        command = [str(BOARDS / "bin/imgtool"), "sign", "--version", version, "--align", "4"]
        command += ["--header-size", str(MCUBOOT_HEADER_SIZE), "--pad-header", *options]
        subprocess.run([*command, file.name, output], check=True, stdout=subprocess.DEVNULL)


def mcuboot_flash(bootloader: str, image: str, size: int) -> bytes:
    """A flash with the image in the primary slot, which follows the bootloader."""
    return ((BOARDS / bootloader).read_bytes() + Path(image).read_bytes()).ljust(size, b"\xff")
