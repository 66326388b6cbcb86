"""The MCUboot that swaps by offset, on a micro:bit in QEMU.

nrf51.py image VERSION PAYLOAD OUT   makes an image that says `started VERSION` when it runs
nrf51.py flash IMAGE OUT             makes the chip's 256 KiB, with IMAGE in the primary slot
nrf51.py FLASH                       runs from reset, and saves FLASH

After MCUboot's log, a run's last line is the application's, or `halted`. Any other end is an error.
"""

import json
import struct
import subprocess
import sys
import threading
from collections.abc import Iterable
from pathlib import Path

from installed import MCUBOOT_HEADER_SIZE, mcuboot_flash, sign

FLASH_SIZE = 256 * 1024
PRIMARY_SLOT = 0x8000
SLOT_SIZE = 0x1_A000
STACK = 0x2000_4000
TIMEOUT_SECONDS = 120
# Prints the text that follows it through semihosting: movs r0, #4; adr r1, text; bkpt 0xab; b .
PRINT_AND_WAIT = struct.pack("<4H", 0x2004, 0xA101, 0xBEAB, 0xE7FE)


def application(version: str, payload: bytes) -> bytes:
    entry = PRIMARY_SLOT + MCUBOOT_HEADER_SIZE + 8
    vectors = struct.pack("<II", STACK, entry | 1)
    return vectors + PRINT_AND_WAIT + f"started {version}\n\0".encode() + payload


def follow(console: Iterable[str]) -> str:
    for line in console:
        if line.startswith("started "):
            return line.strip()
        print(line, end="")
        if "Unable to find bootable image" in line:
            return "halted"
    sys.exit("QEMU ended, or ran out of time, before an application started")


def run(flash: Path) -> str:
    command = ["qemu-system-arm", "-M", "microbit", "-display", "none", "-kernel", str(flash)]
    # Its standard error gets both the bootloader's log and the application's line.
    command += ["-semihosting", "-serial", "file:/dev/stderr", "-qmp", "stdio"]
    save = {"val": 0, "size": FLASH_SIZE, "filename": str(flash)}
    requests = [
        {"execute": "qmp_capabilities"},
        {"execute": "memsave", "arguments": save},
    ]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as qemu:
        assert qemu.stdin and qemu.stdout and qemu.stderr
        watchdog = threading.Timer(TIMEOUT_SECONDS, qemu.kill)
        watchdog.start()
        try:
            outcome = follow(qemu.stderr)
            qemu.stdout.readline()  # The greeting
            for request in requests:
                print(json.dumps(request), file=qemu.stdin, flush=True)
                if "return" not in (reply := json.loads(qemu.stdout.readline())):
                    sys.exit(f"QEMU did not save the flash: {reply}")
            return outcome
        finally:
            watchdog.cancel()
            qemu.kill()


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["image", version, payload, output]:
            program = application(version, Path(payload).read_bytes())
            sign(program, version, output, "--slot-size", str(SLOT_SIZE))
        case ["flash", image, output]:
            Path(output).write_bytes(mcuboot_flash("mcuboot-offset.bin", image, FLASH_SIZE))
        case [flash]:
            print(run(Path(flash)))
        case _:
            sys.exit(__doc__)
