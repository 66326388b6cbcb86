// A login stays out of errors and away from other origins, and foreign text stays text.

import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";

import { GitpackError, fetchPack, open } from "../lib/index.js";
import { Repository, assertFiles } from "./fixtures.js";
import { listen, redirect, serve } from "./git-server.js";

/** @import {IncomingMessage, ServerResponse} from "node:http" */

const repository = new Repository("sha1", [{ message: "One", files: { a: "a" } }]);
const ADVERTISEMENT = { "Content-Type": "application/x-git-upload-pack-advertisement" };

/** The error, and all that a log would show of it. @param {Promise<unknown>} failing */
async function failure(failing) {
  const error = await failing.then(
    () => assert.fail("it succeeded"),
    (error) => error,
  );
  const shown = inspect(error, { depth: Infinity, showHidden: true });
  return { error, shown: shown.replace(/file:\S*/g, "") };
}

/** @type {Record<string, (text: string, to: ServerResponse) => void>} */
const REPEATERS = {
  "a refusal": (text, to) => to.writeHead(403, { "Content-Type": "text/plain" }).end(`No: ${text}`),
  "the protocol's error"(text, to) {
    const length = (Buffer.byteLength(text) + 12).toString(16).padStart(4, "0");
    to.writeHead(200, ADVERTISEMENT).end(`${length}ERR No: ${text}`);
  },
  "a content type": (text, to) => to.writeHead(200, { "Content-Type": encodeURI(text) }).end(),
  "a redirect to no repository"(text, to) {
    if (to.req.url?.startsWith("/login/")) to.end();
    else to.writeHead(302, { Location: `/login/${encodeURI(text)}` }).end();
  },
  "a redirect to a refusal"(text, to) {
    if (to.req.url?.startsWith("/moved/")) to.writeHead(404).end();
    else to.writeHead(302, { Location: `/moved/${encodeURIComponent(text)}${to.req.url}` }).end();
  },
  "a reply that is not HTTP": (text, to) => to.socket?.end(`HTTP/1.1 2x ${text}\r\n\r\n`),
};

for (const [name, repeat] of Object.entries(REPEATERS)) {
  test(`a login that a server repeats in ${name} is in no part of the error`, async (t) => {
    let text = "";
    const url = await listen(t, (_, to) => repeat(text, to));
    const password = "Zq7/Xw9-ä:Kv3Jy";
    const basic = Buffer.from(`ann:${password}`).toString("base64");
    const token = "Zq7Xw9Kv3Jy".repeat(30);
    const inUrl = url.replace("//", `//ann:${encodeURIComponent(password)}@`);
    /** @type {[string, Record<string, string>, string[]][]} */
    const logins = [
      [inUrl, {}, [`Basic ${basic}`, `ann:${password}`, encodeURIComponent(password)]],
      [url, { Authorization: `Basic ${basic}` }, [JSON.stringify({ basic, password })]],
      [url, { Authorization: `Bearer ${token}` }, [`token=${token}`, `${token.slice(0, 8)}...`]],
      // Wherever the server's words are cut.
      [url, { "X-Key": token }, [142, 143, 144, 152].map((it) => `${"-".repeat(it)} ${token}`)],
    ];
    const leak = new RegExp(`Zq|Xw9|Kv3|${basic.slice(0, 8)}`, "i");
    for (const [address, headers, texts] of logins) {
      for (text of texts) {
        const { error, shown } = await failure(fetchPack(address, "main", { headers }));
        assert.ok(error instanceof GitpackError, shown);
        assert.doesNotMatch(shown, leak);
      }
    }
  });
}

test("the rest of a server's words is kept", async (t) => {
  const url = await listen(t, (_, to) => REPEATERS["a refusal"]("ann cannot use pw1 here", to));
  await assert.rejects(fetchPack(url.replace("//", "//ann:pw1@")), {
    message: `${url} answered with status 403: No: *** cannot use *** here`,
  });
});

test("the exception of the caller's fetch is the cause, less any login in it", async () => {
  /** @type {Error | undefined} */
  let thrown;
  /** @param {string} _ @param {RequestInit} init */
  const fetch = (_, init) => {
    const cause = Object.assign(new Error("reset"), { code: "ECONNRESET", init });
    return Promise.reject((thrown = new TypeError(`sent ${inspect(init.headers)}`, { cause })));
  };
  const url = "http://127.0.0.1/unasked.git";
  assert.equal((await failure(fetchPack(url, "main", { fetch }))).error.cause, thrown);
  const headers = { "Private-Token": "SECRET" };
  const { error, shown } = await failure(fetchPack(url, "main", { fetch, headers }));
  assert.doesNotMatch(shown, /SECRET/);
  assert.deepEqual([error.cause.name, error.cause.cause.code], ["TypeError", "ECONNRESET"]);
});

test("a login in a wrong place or form is not shown", async (t) => {
  const { url } = await serve(t, repository);
  const fetch = () => assert.fail("a request was made");
  /** @param {string} login */
  const at = (login) => url.replace("//", `//${login}@`);
  for (const login of ["SECRET/", "SECRET:1/", "SE/CRET/", "SECRET\\ann:x", "ann:SECRET@x/y"]) {
    const { error, shown } = await failure(fetchPack(at(login), "main", { fetch }));
    assert.ok(error instanceof TypeError && !/cret/i.test(shown), shown);
  }
  for (const failing of [
    () => fetchPack(url, at("ann:SE/CRET")),
    () => fetchPack("main", at("ann:SECRET")),
    // @ts-expect-error: a value alone is no header.
    () => fetchPack(url, "main", { fetch, headers: "Bearer SECRET" }),
  ]) {
    assert.doesNotMatch((await failure(failing())).shown, /CRET/);
  }
});

test("the caller's headers follow a redirect within their origin, and no further", async (t) => {
  const headers = { Authorization: "Bearer one", "Private-Token": "two", Cookie: "three=3" };
  const names = Object.keys(headers).map((name) => name.toLowerCase());
  /** @param {{request: IncomingMessage}[]} log */
  const counts = (log) =>
    log.splice(0).map(({ request }) => names.filter((name) => request.headers[name]).length);
  const { url, log } = await serve(t, repository);
  const within = url.replace("/repository-", "/moved/repository-");
  assertFiles(await fetchPack(within, "main", { headers }), repository, "main");
  assert.deepEqual(counts(log), [3, 3, 3]);
  assertFiles(await fetchPack(await redirect(t, within), "main", { headers }), repository, "main");
  assert.deepEqual(counts(log), [0, 0, 0]);
});

test("a redirect from https to http, to no web address or in a circle is not followed", async () => {
  for (const [Location, requests, message] of /** @type {const} */ ([
    ["http://127.0.0.1/a/info/refs?service=git-upload-pack", 1, /is not secure$/],
    ["data:,/info/refs?service=git-upload-pack", 1, /is not secure$/],
    ["https://", 1, /is not secure$/],
    ["", 1, /give the URL that it has moved to$/],
    ["?service=git-upload-pack", 21, /too many times$/],
  ])) {
    let count = 0;
    const fetch = async () => (count++, new Response(null, { status: 302, headers: { Location } }));
    await assert.rejects(fetchPack("https://127.0.0.1/unasked.git", "main", { fetch }), {
      message,
    });
    assert.equal(count, requests);
  }
});

test("no name and no word of a server steers a terminal or adds a line to a request", async (t) => {
  const steering = /[\p{Cc}\p{Bidi_Control}\u2028]/u;
  const { url, log } = await serve(t, repository);
  for (const ref of ["main\nwant x", "main\0", "main\x1b[2J", "main\r"]) {
    await assert.rejects(fetchPack(url, ref), { code: "invalid" });
  }
  assert.equal(log.length, 0);
  const wild = "a\x9b2J\u202eb\u2028c";
  await assert.rejects(fetchPack(url, wild), { message: /not found: a 2J b c$/ });
  for (const repeat of [REPEATERS["a refusal"], REPEATERS["the protocol's error"]]) {
    const rude = await listen(t, (_, to) => repeat(`\x1b]0;\x07${wild}`, to));
    const { message } = (await failure(fetchPack(rude))).error;
    assert.ok(message.endsWith("a 2J b c") && !steering.test(message), message);
  }
  const typed = await listen(t, (_, to) => to.writeHead(200, { "Content-Type": "a\x9bb" }).end());
  assert.doesNotMatch((await failure(fetchPack(typed))).error.message, steering);
  const read = () => assert.fail(wild);
  assert.doesNotMatch((await failure(open({ size: 100, read }))).error.message, steering);
});
