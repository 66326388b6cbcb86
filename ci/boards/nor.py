"""NOR flash in a file: a write can only clear bits, and an erase sets those of a whole sector."""

import sys
from pathlib import Path

SECTOR = 4096


class Flash:
    def __init__(self, path: Path, size: int) -> None:
        self.path = path
        self.data = bytearray(path.read_bytes())
        if len(self.data) != size:
            sys.exit(f"{path} has {len(self.data)} bytes, not {size}")

    def read(self, offset: int, size: int) -> bytes:
        return bytes(self.data[offset : offset + size])

    def write(self, offset: int, data: bytes) -> None:
        for position, byte in enumerate(data, offset):
            self.data[position] &= byte

    def erase(self, offset: int) -> None:
        if offset % SECTOR or offset >= len(self.data):
            raise ValueError(f"no sector starts at {offset:#x}")
        self.data[offset : offset + SECTOR] = b"\xff" * SECTOR

    def save(self) -> None:
        self.path.write_bytes(self.data)
