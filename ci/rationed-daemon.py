"""`git daemon` on a free port, which it prints, with a ration of bytes to send.

Usage: rationed-daemon.py BASE_PATH FILE. FILE holds how many bytes are left, for all connections together.
"""

import socket
import subprocess
import sys
from pathlib import Path


def serve(client: socket.socket, base: str, ration: Path) -> None:
    command = ["git", "daemon", "--inetd", "--export-all", f"--base-path={base}"]
    with subprocess.Popen(command, stdin=client, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0) as git:
        assert git.stdout
        while piece := git.stdout.read(min(4096, int(ration.read_text()))):
            ration.write_text(str(int(ration.read_text()) - len(piece)))
            try:
                client.sendall(piece)
            except OSError:
                break
        git.kill()
    try:
        client.shutdown(socket.SHUT_RDWR)
    except OSError:
        pass


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as server:
        print(server.getsockname()[1], flush=True)
        while True:
            with server.accept()[0] as client:
                serve(client, sys.argv[1], Path(sys.argv[2]))


main()
