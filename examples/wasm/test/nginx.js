// nginx on loopback, which serves the tests' repositories as plain files.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join, relative } from "node:path";
import { after } from "node:test";
import { setTimeout } from "node:timers/promises";

import { work } from "./fixtures.js";

/** A port that was free a moment ago. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  await once(server.close(), "close");
  return port;
}

/** Waits until a program takes connections. @param {import("node:child_process").ChildProcess} program @param {number} port */
export async function listening(program, port) {
  for (; program.exitCode === null; await setTimeout(20)) {
    const socket = connect(port, "127.0.0.1");
    const isUp = await once(socket, "connect").then(Boolean, () => false);
    socket.destroy();
    if (isUp) return;
  }
  throw new Error(`${program.spawnfile} has ended`);
}

const home = mkdtempSync(join(work, "nginx-"));
const port = await freePort();
const cors = "add_header Access-Control-Allow-Origin * always;";

/** The first step of a URL's path chooses one of these. */
const MANNERS = {
  plain: "",
  cors: `${cors} add_header Access-Control-Expose-Headers "Content-Range, ETag" always;`,
  "cors-without-sizes": cors,
  "without-ranges": "max_ranges 0;",
  "page-for-all": "error_page 404 =200 /page.html;",
};

const locations = Object.entries(MANNERS).map(
  ([name, rules]) => `location /${name}/ { alias ${work}/; ${rules} }`,
);
const temporaries = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
writeFileSync(join(home, "page.html"), "<!doctype html>");
writeFileSync(
  join(home, "nginx.conf"),
  `daemon off; master_process off; pid nginx.pid; error_log stderr emerg; events {}
  http {
    ${temporaries.map((name) => `${name}_temp_path ${name};`).join(" ")}
    types { text/html html; text/javascript js; application/wasm wasm; }
    log_format size '$request_uri $body_bytes_sent';
    access_log access.log size;
    server { listen 127.0.0.1:${port}; root ${home}; ${locations.join("\n")} }
  }`,
);

const env = { PATH: `${process.env.PATH}:/usr/sbin` };
const args = ["-p", home, "-c", "nginx.conf", "-e", "stderr"];
const nginx = spawn("nginx", args, { env, stdio: ["ignore", "ignore", "inherit"] });
process.on("exit", () => nginx.kill());
after(() => nginx.kill());
await listening(nginx, port);

/** @param {{dir: string}} served A directory of the tests. @param {keyof typeof MANNERS} manner */
export const hosted = ({ dir }, manner = "plain") =>
  `http://127.0.0.1:${port}/${manner}/${relative(work, dir)}`;

let counted = 0;

/** What nginx has logged since the last call. */
export async function traffic() {
  // It has one thread, so all earlier requests are logged once it answers another.
  await (await fetch(`http://127.0.0.1:${port}/page.html`)).arrayBuffer();
  const lines = readFileSync(join(home, "access.log"), "utf8").trimEnd().split("\n");
  const sizes = lines.slice(counted).filter((line) => !line.startsWith("/page.html"));
  counted = lines.length;
  return {
    requests: sizes.length,
    bytes: sizes.reduce((sum, it) => sum + Number(it.split(" ")[1]), 0),
  };
}
