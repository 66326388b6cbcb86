"""Runs a micro:bit in QEMU from power-on until it restarts, with `git daemon` at its UART:
microbit-board.py FLASH BASE-PATH [ERASE]

FLASH is the chip's image, and is saved at the end. With ERASE the power is cut just before the
page erase of that number, counted from 1. It prints the board's console, and then its figures.
If the variable COUNTED has a function's address, those include the instructions of its first call.
They are taken through QEMU's debugger, so that the program carries no code for them."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading

FLASH_SIZE, RAM, RAM_SIZE = 256 * 1024, 0x2000_0000, 16 * 1024
ERASE_PAGE, RESET_CONTROL = 0x4001_E508, 0xE000_ED0C
# What cortex-m-rt fills the stack with.
PAINT = b"\xcc" * 4


class Debugger:
    """GDB's remote protocol."""

    def __init__(self, line):
        self.line = line.makefile("rwb", buffering=0)

    def until(self, end):
        text = b""
        while (byte := self.line.read(1)) != end:
            text += byte or sys.exit("QEMU has ended")
        return text.decode()

    def ask(self, command):
        self.line.write(f"${command}#{sum(command.encode()) % 256:02x}".encode())
        self.until(b"$")
        reply = self.until(b"#")
        self.line.write(b"+")
        return reply


class Monitor:
    """QEMU's machine protocol."""

    def __init__(self, line):
        self.line = line.makefile("rw")
        self.ask("qmp_capabilities")

    def ask(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self.line, flush=True)
        for reply in map(json.loads, self.line):
            if "error" in reply:
                sys.exit(f"{command}: {reply['error']}")
            if "return" in reply:
                return reply["return"]
        sys.exit("QEMU has ended")


def relay(source, sink, sizes):
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sizes.append(len(data))
            sink.sendall(data)


def count_call(debugger, monitor):
    """Returns the instructions from a function's entry, where the core has stopped, to its return."""
    before = monitor.ask("query-replay")["icount"]
    link_register = bytes.fromhex(debugger.ask("g"))[14 * 4 :][:4]
    back = int.from_bytes(link_register, "little") & ~1
    debugger.ask(f"Z1,{back:x},2")
    if "watch" in (stop := debugger.ask("c")):
        sys.exit(f"the function has not returned: {stop}")
    debugger.ask(f"z1,{back:x},2")
    return monitor.ask("query-replay")["icount"] - before


def run(debugger, monitor, cut, figures):
    """Counts the pages that are erased, in `figures`. A watchpoint stops the core before the store."""
    debugger.ask(f"Z2,{RESET_CONTROL:x},4")
    if counted := os.environ.get("COUNTED"):
        debugger.ask(f"Z1,{counted},2")
    while True:
        debugger.ask(f"Z2,{ERASE_PAGE:x},4")
        stop = debugger.ask("c")
        debugger.ask(f"z2,{ERASE_PAGE:x},4")
        if f"watch:{RESET_CONTROL:x}" in stop:
            return
        if counted and "watch" not in stop:
            debugger.ask(f"z1,{counted},2")
            figures["counted"], counted = count_call(debugger, monitor), None
            continue
        if f"watch:{ERASE_PAGE:x}" not in stop:
            sys.exit(f"the board has stopped: {stop}")
        if figures["erases"] + 1 == cut:
            print("power cut", flush=True)
            return
        figures["erases"] += 1
        debugger.ask("s")


def unused_stack(ram):
    """The longest run of paint, which lies between the statics and the deepest stack."""
    longest = length = 0
    for at in range(0, len(ram), 4):
        length = length + 4 if ram[at : at + 4] == PAINT else 0
        longest = max(longest, length)
    return longest


def main(stack, flash, base_path, cut=0):
    def start(command, ends, **files):
        process = subprocess.Popen(command, pass_fds=[end.fileno() for end in ends], **files)
        stack.callback(process.wait)
        stack.callback(process.kill)
        for end in ends:
            end.close()

    (uart, gdb, qmp), ends = zip(*(socket.socketpair() for _ in range(3)))
    qemu = """qemu-system-arm -M microbit -display none -S -no-reboot -icount shift=0
        -semihosting-config enable=on,target=native
        -serial chardev:uart -gdb chardev:gdb -mon chardev=qmp,mode=control""".split()
    for name, end in zip(["uart", "gdb", "qmp"], ends):
        qemu += ["-chardev", f"socket,id={name},fd={end.fileno()}"]
    start([*qemu, "-kernel", flash], ends, stdin=subprocess.DEVNULL, stderr=sys.stdout)

    server, end = socket.socketpair()
    log = stack.enter_context(open(f"{base_path}/daemon.log", "ab"))
    daemon = "git daemon --inetd --export-all --log-destination=stderr".split()
    start([*daemon, f"--base-path={base_path}"], [end], stdin=end, stdout=end, stderr=log)
    received = []
    for way in (uart, server, []), (server, uart, received):
        threading.Thread(target=relay, args=way, daemon=True).start()

    monitor = Monitor(qmp)
    figures = {"erases": 0}
    run(Debugger(gdb), monitor, int(cut), figures)
    ram = stack.enter_context(tempfile.NamedTemporaryFile())
    monitor.ask("memsave", val=0, size=FLASH_SIZE, filename=flash)
    monitor.ask("memsave", val=RAM, size=RAM_SIZE, filename=ram.name)
    print("peak RAM:", RAM_SIZE - unused_stack(ram.read()))
    print("instructions:", monitor.ask("query-replay")["icount"])
    for name, figure in figures.items():
        print(f"{name}:", figure)
    print("received:", sum(received))


signal.signal(signal.SIGALRM, lambda *_: sys.exit("the board hangs"))
signal.alarm(300)
with contextlib.ExitStack() as cleanup:
    main(cleanup, *sys.argv[1:])
