// `git http-backend` on loopback, behind as little of a web server as it needs.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { basename, dirname } from "node:path";
import { buffer } from "node:stream/consumers";

import { env } from "./fixtures.js";

/** @import {IncomingMessage, RequestListener, ServerResponse} from "node:http" */
/** @import {TestContext} from "node:test" */
/** @import {Repository} from "./fixtures.js" */

/** Runs a server until the test ends, and gives its origin. @param {TestContext} t @param {RequestListener} listener */
export async function listen(t, listener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  t.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  return `http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`;
}

/**
 * @typedef {object} Setup
 * @property {string} [cors] The request headers that pages may send. Without it they may not ask.
 * @property {string} [login] The `Authorization` that is needed.
 * @property {boolean} [old] Whether to withhold `Git-Protocol` from git, which then speaks version 0.
 * @property {(body: Buffer, response: ServerResponse) => void} [sendPack] Sends the reply that has a pack.
 */

/** A server that sends every request on to `url`, also from a page. @param {TestContext} t @param {string} url */
export const redirect = (t, url) =>
  listen(t, (request, response) => {
    response.setHeader("Access-Control-Allow-Origin", "*");
    response.setHeader("Access-Control-Allow-Headers", "*, authorization");
    if (request.method !== "OPTIONS") response.writeHead(302, { Location: url + request.url });
    response.end();
  });

/**
 * A path that starts with `/moved` is redirected to the one without that.
 * @param {TestContext} t @param {Repository} repository @param {Setup} setup It may change later.
 */
export async function serve(t, repository, setup = {}) {
  /** @type {{request: IncomingMessage, size: number}[]} */
  const log = [];
  const origin = await listen(t, async (request, response) => {
    if (setup.cors) {
      response.setHeader("Access-Control-Allow-Origin", "*");
      response.setHeader("Access-Control-Allow-Headers", setup.cors);
    }
    if (request.method === "OPTIONS") return void response.end();
    if (setup.login && request.headers.authorization !== setup.login) {
      return void response.writeHead(401, { "Content-Type": "text/plain" }).end("Who\x1b goes?\n");
    }
    if (request.url?.startsWith("/moved/")) {
      return void response.writeHead(302, { Location: request.url.replace("/moved", "") }).end();
    }
    const [path, query = ""] = String(request.url).split("?");
    const git = spawn("git", ["http-backend"], {
      stdio: ["pipe", "pipe", "ignore"],
      env: {
        ...env,
        GIT_PROJECT_ROOT: dirname(repository.dir),
        GIT_HTTP_EXPORT_ALL: "1",
        REQUEST_METHOD: request.method,
        PATH_INFO: path,
        QUERY_STRING: query,
        CONTENT_TYPE: request.headers["content-type"],
        GIT_PROTOCOL: setup.old ? "" : String(request.headers["git-protocol"] ?? ""),
      },
    });
    request.pipe(git.stdin).on("error", () => {});
    const output = await buffer(git.stdout);
    const end = output.indexOf("\r\n\r\n");
    for (const line of output.subarray(0, end).toString().split("\r\n")) {
      const [name, value] = line.split(": ");
      if (name === "Status") response.statusCode = parseInt(value);
      else response.setHeader(name, value);
    }
    const body = output.subarray(end + 4);
    log.push({ request, size: body.length });
    if (setup.sendPack && body.includes("\x01PACK")) setup.sendPack(body, response);
    else response.end(body);
  });
  return {
    url: `${origin}/${basename(repository.dir)}`,
    log,
    /** The bytes of the replies since the last call. */
    sent: () => log.splice(0).reduce((sum, { size }) => sum + size, 0),
  };
}
