"""What a device costs a server: fleet-load.py GITPACK OLD NEW

It makes a release of the image OLD and then of NEW, and records the requests of `gitpack update`
for an update and for a poll. It repeats them on loopback over four connections at a time, each for
one request. It prints the CPU time of nginx with `git http-backend` under fcgiwrap, and of nginx
with a standalone file. It needs nginx, fcgiwrap, openssl, and a machine that does nothing else."""

import http.client
import http.server
import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

Request = tuple[str, str, bytes, dict[str, str]]

CONFIG = """daemon off; master_process off; pid pid; error_log stderr; events {{}}
http {{
    access_log access.log; sendfile on; ssl_certificate cert.pem; ssl_certificate_key key.pem;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    server {{
        listen 127.0.0.1:{plain}; listen 127.0.0.1:{tls} ssl; ssl_protocols TLSv1.3; root .;
        location /repo {{
            include /etc/nginx/fastcgi_params; fastcgi_pass unix:{work}/socket;
            fastcgi_param SCRIPT_FILENAME {backend}; fastcgi_param PATH_INFO $uri;
            fastcgi_param GIT_PROJECT_ROOT {work}; fastcgi_param GIT_HTTP_EXPORT_ALL 1;
        }}
    }}
}}"""

RELEASES = """ssh-keygen -q -t ed25519 -N '' -f key && git init -q repo && mkdir behind
openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=localhost \\
    -keyout key.pem -out cert.pem 2>/dev/null
repo() { git -C repo -c user.name=A -c user.email=a@example.com -c gpg.format=ssh "$@"; }
sign() { repo tag -fu ../key -m R stable; }
release() { cp "$1" repo/app.bin && repo add . && repo commit -qm R && sign; }
release "$2" && cp "$2" behind/running && "$1" provision repo stable:app.bin -o behind/state
release "$3" && "$1" prepare repo stable:app.bin --standalone -o stable.bundle
repo fetch -q ../stable.bundle 'refs/updates/*:refs/updates/*' && repo gc -q"""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


PLAIN, TLS = free_port(), free_port()


def send(request: Request, context: ssl.SSLContext | None) -> tuple[int, str, bytes]:
    plain = http.client.HTTPConnection("127.0.0.1", PLAIN)
    line = http.client.HTTPSConnection("localhost", TLS, context=context) if context else plain
    line.request(*request)
    reply = line.getresponse()
    assert reply.status in (200, 206), reply.status
    answer = reply.status, reply.getheader("Content-Type", ""), reply.read()
    line.close()
    return answer


def record(gitpack: str, path: str, flags: list[str]) -> list[Request]:
    """The requests of one run in the directory `device`."""
    requests: list[Request] = []

    class Relay(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            requests.append((self.command, self.path, body, dict(self.headers)))
            status, kind, content = send(requests[-1], None)
            self.send_response_only(status)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(content)

        do_POST = do_GET

    with http.server.HTTPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{relay.server_port}{path}"
        words = [gitpack, "update", url, "refs/tags/stable:app.bin", "device", "--signers=key.pub"]
        subprocess.run(words + flags, check=True, stdout=subprocess.DEVNULL)
        relay.shutdown()
    return requests


def cpu_seconds() -> float:
    """Of the whole machine but this program, since fcgiwrap keeps no count of its children's."""
    user, nice, system, _, _, irq, softirq = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + irq + softirq) / os.sysconf("SC_CLK_TCK") - time.process_time()


def measure(requests: list[Request], context: ssl.SSLContext | None, rounds: int) -> str:
    before = cpu_seconds()
    with ThreadPoolExecutor(4) as pool:
        sent = sum(len(it[2]) for it in pool.map(lambda it: send(it, context), requests * rounds))
    return f"{1000 * (cpu_seconds() - before) / rounds:7.2f} ms for {sent // rounds:6} bytes"


gitpack, *images = map(os.path.abspath, sys.argv[1:])
with tempfile.TemporaryDirectory() as work:
    os.chdir(work)
    subprocess.run(
        ["sh", "-ec", RELEASES, "sh", gitpack, *images], check=True, stdout=subprocess.DEVNULL
    )
    backend = (
        subprocess.check_output(["git", "--exec-path"], text=True).strip() + "/git-http-backend"
    )
    Path("nginx.conf").write_text(CONFIG.format(plain=PLAIN, tls=TLS, work=work, backend=backend))
    commands = ["/usr/sbin/fcgiwrap -s unix:socket", f"/usr/sbin/nginx -p {work} -c nginx.conf"]
    servers = [subprocess.Popen(command.split()) for command in commands]
    try:
        time.sleep(1)
        tls = ssl.create_default_context(cafile="cert.pem")
        for path, flags, rounds in ("/repo", [], 200), ("/stable.bundle", ["--standalone"], 1000):
            shutil.rmtree("device", ignore_errors=True)
            shutil.copytree("behind", "device")
            update = record(gitpack, path, flags)
            os.rename("device/next", "device/running")
            for job, requests in ("update", update), ("poll", record(gitpack, path, flags)):
                figures = [measure(requests, context, rounds) for context in (None, tls)]
                print(f"{path:15}{job:7}{len(requests)} requests  http", "  https ".join(figures))
    finally:
        for server in servers:
            server.send_signal(signal.SIGTERM)
