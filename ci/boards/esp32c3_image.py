"""Makes images for an ESP32-C3: a whole flash with ESP-IDF's bootloader, or an application."""

import hashlib
import struct

from esptool.bin_image import ESP32C3FirmwareImage, ImageSegment
from esptool.cmds import merge_bin
from esptool.logger import log

from installed import BOARDS

PARTITION_TABLE = 0x8000
APPLICATION = 0
DATA = 1
# Label, type, subtype, offset and size. All partitions lie in the first 256 KiB.
DATA_PARTITIONS = [
    ("otadata", DATA, 0x00, 0x9000, 0x2000),
    ("gitpack", DATA, 0x06, 0xB000, 0x4000),
]
APPLICATION_SUBTYPES = {"factory": 0x00, "ota_0": 0x10, "ota_1": 0x11}

PAGE = 64 * 1024
CONSTANTS = 0x3C00_0000
CODE = 0x4200_0000
VARIABLES = 0x3FC8_0000
NO_MEMORY = 0x1234_0000
IMAGE_HEADER_SIZE = 24
SEGMENT_HEADER_SIZE = 8
JUMP_TO_ITSELF = b"\x6f\x00\x00\x00"


def partition_table(labels: tuple[str, ...]) -> bytes:
    applications = [
        (label, APPLICATION, APPLICATION_SUBTYPES[label], page * PAGE, PAGE)
        for page, label in enumerate(labels, 1)
    ]
    entries = b"".join(
        struct.pack("<HBBII16sI", 0x50AA, kind, subtype, offset, size, label.encode(), 0)
        for label, kind, subtype, offset, size in DATA_PARTITIONS + applications
    )
    return entries + b"\xeb\xeb" + b"\xff" * 14 + hashlib.md5(entries).digest()


def whole_flash(image: bytes, *labels: str) -> bytes:
    """Each label gets a partition of one page, from the second page on. The first has the image."""
    bootloader = (BOARDS / "esp32c3.bin").read_bytes()
    parts = [(0, bootloader), (PARTITION_TABLE, partition_table(labels)), (PAGE, image)]
    log.set_verbosity("silent")
    return merge_bin(parts, "esp32c3", flash_size="4MB", pad_to_size="4MB")


def application(version: str, payload: bytes, variables_address: int = VARIABLES) -> bytes:
    description = struct.pack("<I12x32s32s176x", 0xABCD_5432, version.encode(), b"gitpack")
    start = IMAGE_HEADER_SIZE + SEGMENT_HEADER_SIZE
    constants = ImageSegment(CONSTANTS + start, description + payload)
    # Code takes the next entry in the table of pages, and follows the constants with no padding.
    entry = CODE + PAGE + start + len(constants.data) + SEGMENT_HEADER_SIZE
    image = ESP32C3FirmwareImage()
    image.chip_id = image.ROM_LOADER.IMAGE_CHIP_ID
    image.max_rev_full = 0xFFFF
    image.entrypoint = entry
    image.segments = [
        constants,
        ImageSegment(entry, JUMP_TO_ITSELF),
        ImageSegment(variables_address, bytes(4)),
    ]
    for segment in image.segments:
        segment.name = ""
    return image.save(None)
