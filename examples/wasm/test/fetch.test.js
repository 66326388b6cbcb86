// `fetchPack` in Node.js against `git http-backend`, with git as the judge.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { inspect } from "node:util";

import { fetchPack, open } from "../lib/index.js";
import { Repository, assertFiles, flipped, history } from "./fixtures.js";
import { listen, serve } from "./git-server.js";

/** @import {FetchProgress, Pack} from "../gitpack.js" */
/** @import {Setup} from "./git-server.js" */

/** Checks that `pack` is a bundle for git, with what `revision` needs and no more. @param {Pack} pack @param {Repository} repository @param {string} revision */
function assertSnapshot(pack, repository, revision) {
  assertFiles(pack, repository, revision);
  const name = repository.text("rev-parse", "--symbolic-full-name", revision);
  const id = repository.text("rev-parse", revision);
  assert.deepEqual(pack.refs, [{ name: revision === "HEAD" || !name ? "HEAD" : name, id }]);
  const needed = repository.text("rev-list", "--objects", "--no-object-names", "-1", revision);
  const ids = Array.from(pack.objects(), ({ id }) => id);
  assert.deepEqual(ids.sort(), needed.split("\n").sort());
  assert.equal(pack.prerequisites.join("\n"), repository.text("rev-parse", `${revision}^@`));

  const [bundle, alone] = ["fetched.bundle", "fetched.pack"].map((it) => join(repository.dir, it));
  writeFileSync(bundle, pack.bytes());
  repository.git(["bundle", "verify", "-q", bundle]);
  writeFileSync(alone, pack.bytes().subarray(pack.start));
  repository.git(["index-pack", "--strict", alone]);
  assert.ok(readFileSync(alone.replace(/pack$/, "idx")).equals(pack.idx()));
}

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  const shared = history(format);

  for (const old of [false, true]) {
    const label = `${format}, protocol ${old ? 0 : 2}`;

    test(`${label}: a branch, a tag, HEAD and an id give git's files`, async (t) => {
      const { url } = await serve(t, shared, { old });
      for (const ref of ["main", "v1", "refs/heads/main", shared.text("rev-parse", "main")]) {
        assertSnapshot(await fetchPack(url, ref), shared, ref);
      }
      assertSnapshot(await fetchPack(new URL(`${url}/`)), shared, "HEAD");
      const message = /ref not found: none$/;
      await assert.rejects(fetchPack(url, "none"), { code: "not-found", message });
    });

    test(`${label}: an update downloads what changed, and keeps nothing old`, async (t) => {
      const [large, other] = [randomBytes(300_000), randomBytes(100_000)];
      const files = { "a/large": large, other, similar: flipped(other, 1), gone: "Gone" };
      const repository = new Repository(format, [{ message: "One", files }]);
      const { url, sent } = await serve(t, repository, { old });
      let previous = await fetchPack(url, "main");
      assert.ok(sent() > 400_000);
      const first = previous;
      for (const files of [
        { "a/large": flipped(large, 5000), gone: null },
        { "a/large": large, other: null },
        { "b/c/moved": large, "a/large": null, empty: "" },
        {},
      ]) {
        repository.add([{ message: "More", files: /** @type {{}} */ (files) }]);
        previous = await fetchPack(url, "main", { previous });
        assert.ok(sent() < 2000);
        assertSnapshot(previous, repository, "main");
        assert.equal(await fetchPack(url, "main", { previous }), previous);
        assert.ok(sent() < 700);
      }
      assertFiles(first, repository, "main~4");

      // Stored and opened again, and back in time.
      repository.git(["tag", "-a", "-m", "Old", "old", "main~2"]);
      const stored = await open(previous.bytes());
      assertSnapshot(await fetchPack(url, "old", { previous: stored }), repository, "old");
      assert.ok(sent() < 2000);
    });
  }

  test(`${format}: a bundle serves as the earlier result, and what cannot is passed over`, async (t) => {
    const repository = history(format);
    const whole = await open(readFileSync(repository.bundle("main")));
    repository.add([{ message: "Same", files: {} }]);
    const { url, sent } = await serve(t, repository);
    assertSnapshot(await fetchPack(url, "main", { previous: whole }), repository, "main");
    assert.ok(sent() < 2000);
    const strangers = [history("sha1"), history("sha256")].map((it) => it.bundle("main"));
    for (const path of [repository.bundle("main~..main"), repository.pack().path, ...strangers]) {
      const previous = await open(readFileSync(path));
      assertSnapshot(await fetchPack(url, "main", { previous }), repository, "main");
    }
  });

  test(`${format}: the same commit under another name has that name, and costs little`, async (t) => {
    const repository = history(format);
    repository.git(["tag", "-a", "-m", "Two", "v2", "main"]);
    repository.git(["tag", "light", "main"]);
    repository.git(["tag", "tree", "main^{tree}"]);
    for (const old of [false, true]) {
      const { url, sent } = await serve(t, repository, { old });
      let previous = await fetchPack(url, "main", { previous: await fetchPack(url, "tree") });
      for (const ref of ["v2", "light", "main"]) {
        sent();
        previous = await fetchPack(url, ref, { previous });
        assert.ok(sent() < 3000);
        assertSnapshot(previous, repository, ref);
        assert.equal(await fetchPack(url, ref, { previous }), previous);
      }
    }
    const range = await open(readFileSync(repository.bundle("v2", "^main")));
    assert.equal(range.head, repository.text("rev-parse", "main"));
  });

  test(`${format}: git clones a fetched root commit`, async (t) => {
    const repository = new Repository(format, [{ message: "One", files: { a: "Text" } }]);
    const pack = await fetchPack((await serve(t, repository)).url, "main");
    writeFileSync(join(repository.dir, "root.bundle"), pack.bytes());
    repository.git(["clone", "-b", "main", "root.bundle", "clone"]);
    assert.equal(readFileSync(join(repository.dir, "clone/a"), "utf8"), "Text");
  });

  test(`${format}: a submodule is listed and not sought`, async (t) => {
    const repository = new Repository(format, [{ message: "One", files: { a: "a" } }]);
    const absent = shared.text("rev-parse", "main");
    const listing = `${repository.text("ls-tree", "main")}\n160000 commit ${absent}\tsub\n`;
    const tree = repository.git(["mktree"], listing).toString().trim();
    const author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
    const commit = repository.text(...author, "commit-tree", "-m", "Two", tree);
    repository.git(["update-ref", "refs/heads/main", commit]);
    const pack = await fetchPack((await serve(t, repository)).url, "main");
    assertSnapshot(pack, repository, "main");
    assert.deepEqual(pack.find(pack.head, "sub"), { id: absent, mode: 0o160000 });
  });

  test(`${format}: damage has its cause and offset, and the earlier result stays usable`, async (t) => {
    /** @type {Setup} */
    const setup = {};
    const { url } = await serve(t, shared, setup);
    const previous = await fetchPack(url, "v1");
    /** @type {[Setup["sendPack"], object][]} */
    const faults = [
      [(body, to) => to.end(body.subarray(0, 5000)), { code: "truncated", offset: 5000 }],
      [(body, to) => to.write(body.subarray(0, 5000), () => to.destroy()), { code: "network" }],
      [(_, to) => to.end("<html>"), { message: "server reply offset 0: not a pkt-line" }],
      [(_, to) => to.end("000fERR no\nway\n"), { code: "server", message: /error: no way$/ }],
      [
        (body, to) => to.end(flipped(body, body.indexOf("\x01PACK") + 60)),
        { code: "corrupt", message: /^pack offset 12: /, offset: 12 },
      ],
    ];
    for (const [sendPack, expected] of faults) {
      setup.sendPack = sendPack;
      await assert.rejects(fetchPack(url, "main", { previous }), expected);
    }
    setup.sendPack = undefined;
    assertSnapshot(await fetchPack(url, "main", { previous }), shared, "main");
  });

  test(`${format}: a sound pack that lacks a file is asked for again in full, or refused`, async (t) => {
    const short = shared.git(
      ["pack-objects", "-q", "--stdout"],
      `${shared.text("rev-parse", "main")}\n`,
    );
    const length = (short.length + 5).toString(16).padStart(4, "0");
    const reply = Buffer.concat([
      Buffer.from(`000dpackfile\n${length}\x01`),
      short,
      Buffer.from("0000"),
    ]);
    let bad = 0;
    const { url } = await serve(t, shared, {
      sendPack: (body, to) => to.end(bad-- > 0 ? reply : body),
    });
    const previous = await fetchPack(url, "v1");
    bad = 1;
    assertSnapshot(await fetchPack(url, "main", { previous }), shared, "main");
    bad = 2;
    await assert.rejects(fetchPack(url, "main", { previous }), {
      code: "missing-base",
      message: `the pack lacks the object ${shared.text("rev-parse", "main^{tree}")}`,
    });
  });
}

const repository = history("sha1");

test("a login comes from the headers or the URL, and is in no message", async (t) => {
  const login = `Basic ${Buffer.from("ann:pä:ss").toString("base64")}`;
  const { url, log } = await serve(t, repository, { login });
  assertFiles(await fetchPack(url, "v1", { headers: { Authorization: login } }), repository, "v1");
  assertFiles(await fetchPack(url.replace("//", "//ann:p%C3%A4%3Ass@")), repository, "main");
  assert.ok(log.every(({ request }) => request.headers["user-agent"]?.startsWith("git/")));
  await assert.rejects(fetchPack(url.replace("//", "//ann:100%@")), {
    message: /401: Who {2}goes\?$/,
  });
  const unset = { headers: { Authorization: undefined } };
  await fetchPack(url.replace("//", "//ann:pä:ss@"), "main", unset);
  const unused = { fetch: () => assert.fail("a request was made") };
  for (const refused of [
    ...["ann:SECRET/x", "ann:1/SECRET", "SE/CRET", "ann:1#SECRET", "ann:1?SECRET"].map(
      (login) => () => fetchPack(url.replace("//", `//${login}@`), "main", unused),
    ),
    () => fetchPack(url, "main", { ...unused, headers: { Authorization: "SECRET\nx" } }),
  ]) {
    await assert.rejects(refused, (it) => it instanceof TypeError && !inspect(it).includes("CRET"));
  }
  await assert.rejects(fetchPack(url), {
    code: "http",
    status: 401,
    message: `${url} answered with status 401: Who  goes? (give this URL, with an Authorization header)`,
  });
});

test("a redirect moves all requests, and the login stays behind", async (t) => {
  const { url, log } = await serve(t, repository);
  let asked = 0;
  const moved = await listen(t, (request, response) => {
    asked++;
    response.writeHead(301, { Location: url + request.url }).end();
  });
  const headers = { Authorization: "Bearer secret" };
  assertFiles(await fetchPack(moved, "main", { headers }), repository, "main");
  assert.deepEqual([asked, log.length], [1, 3]);
  assert.ok(log.every(({ request }) => !request.headers.authorization));
});

test("a later request is not redirected", async (t) => {
  const other = await serve(t, repository);
  const { url } = await serve(t, repository, {
    sendPack: (_, to) => to.writeHead(307, { Location: `${other.url}/git-upload-pack` }).end(),
  });
  await assert.rejects(fetchPack(url), { code: "http", status: 307, message: /has moved to$/ });
  assert.equal(other.log.length, 0);
});

test("what is no repository is named as that", async (t) => {
  const { url } = await serve(t, repository);
  await assert.rejects(fetchPack(`${url}-none`), { code: "http", status: 404 });
  const site = await listen(t, (_, to) => to.setHeader("Content-Type", "text/html").end("<p>"));
  await assert.rejects(fetchPack(site), {
    code: "server",
    message: /smart HTTP: it sent text\/html$/,
  });
  const rude = await listen(t, (request) => request.destroy());
  await assert.rejects(fetchPack(rude), { code: "network" });
  await assert.rejects(fetchPack(url.replace("http", "ssh")), TypeError);
  await assert.rejects(fetchPack(url, "two words"), { code: "invalid" });
  await assert.rejects(fetchPack(url, "0".repeat(64)), { code: "object-format" });
  await assert.rejects(fetchPack(url, "1".repeat(40)), { code: "server", message: /not our ref/ });
  await assert.rejects(fetchPack(url, "main", { maxDownload: 50_000 }), { code: "too-large" });
  const empty = await serve(t, new Repository("sha1", []));
  await assert.rejects(fetchPack(empty.url), { code: "not-found", message: /^HEAD .* is empty/ });
  const prefix = repository.text("rev-parse", "--short", "main");
  await assert.rejects(fetchPack(url, prefix), { message: /only a whole id\)$/ });
});

test("the caller's fetch carries everything, in pieces of any size or with no stream", async (t) => {
  const { url, log } = await serve(t, repository);
  for (const size of [1, 7, Infinity, 0]) {
    let calls = 0;
    const pack = await fetchPack(url, "v1", {
      async fetch(url, init) {
        calls++;
        const response = await fetch(url, init);
        if (size === 0) return Object.defineProperty(response, "body", { value: undefined });
        let rest = new Uint8Array(await response.arrayBuffer());
        const stream = new ReadableStream({
          pull(controller) {
            if (rest.length === 0) return controller.close();
            controller.enqueue(rest.subarray(0, size));
            rest = rest.subarray(size);
          },
        });
        return new Response(stream, response);
      },
    });
    assertFiles(pack, repository, "v1");
    assert.deepEqual([calls, log.splice(0).length], [3, 3]);
  }
});

test("progress counts the pack's bytes, and then the indexing", async (t) => {
  /** @type {FetchProgress[]} */
  const steps = [];
  const { url } = await serve(t, repository);
  const pack = await fetchPack(url, "main", { onProgress: (step) => steps.push(step) });
  const turn = steps.findIndex(({ phase }) => phase === "index");
  assert.deepEqual(steps[turn - 1], { phase: "download", done: pack.bytes().length - pack.start });
  assert.deepEqual(steps.at(-1), { phase: "index", done: 2 * pack.count, total: 2 * pack.count });
});

test("a signal ends the work at any stage with its reason, and closes the connection", async (t) => {
  const reason = new Error("enough");
  const { url, log } = await serve(t, repository);
  await assert.rejects(fetchPack(url, "main", { signal: AbortSignal.abort(reason) }), reason);
  assert.equal(log.length, 0);

  /** @type {Promise<void> | undefined} */
  let closed;
  const stalled = await serve(t, repository, {
    sendPack(body, response) {
      closed = new Promise((resolve) => response.on("close", resolve));
      response.write(body.subarray(0, 20_000));
    },
  });
  /** @type {typeof fetch} */
  const deaf = (url, init) => fetch(url, { ...init, signal: null });
  for (const [from, at, fetch] of /** @type {const} */ ([
    [stalled.url, "download", undefined],
    [stalled.url, "download", deaf],
    [url, "index", undefined],
  ])) {
    const controller = new AbortController();
    const onProgress = (/** @type {FetchProgress} */ { phase }) =>
      phase === at && controller.abort(reason);
    await assert.rejects(
      fetchPack(from, "main", { signal: controller.signal, onProgress, fetch }),
      reason,
    );
    await closed;
  }
});
