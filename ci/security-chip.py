"""Plays the security chip of examples/firmware/src/bin/updater_file_chip.rs: security-chip.py PORT

It takes one connection after the other on loopback. OpenSSL checks the signatures."""

import hashlib
import socketserver
import subprocess
import sys
import tempfile
from pathlib import Path

# What stands before an Ed25519 key in DER.
KEY_PREFIX = bytes.fromhex("302a300506032b6570032100")


def is_signed(key: bytes, message: bytes, signature: bytes) -> bool:
    with tempfile.TemporaryDirectory() as directory:
        for name, content in ("key", KEY_PREFIX + key), ("in", message), ("sig", signature):
            Path(directory, name).write_bytes(content)
        words = "openssl pkeyutl -verify -rawin -pubin -keyform DER -inkey key -in in -sigfile sig"
        return (
            subprocess.run(
                words.split(), cwd=directory, capture_output=True, check=False
            ).returncode
            == 0
        )


class Chip(socketserver.StreamRequestHandler):
    def field(self) -> bytes:
        return self.rfile.read(int.from_bytes(self.rfile.read(1), "big"))

    def handle(self) -> None:
        digest = hashlib.sha512()
        while command := self.field():
            if command == b"r":
                digest = hashlib.sha512()
            elif command == b"u":
                digest.update(self.field())
            elif command == b"f":
                self.wfile.write(digest.digest())
            else:
                self.wfile.write(bytes([is_signed(self.field(), self.field(), self.field())]))


socketserver.TCPServer(("127.0.0.1", int(sys.argv[1])), Chip).serve_forever()
