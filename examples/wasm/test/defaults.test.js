// What a call with no options refuses.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { deflateSync } from "node:zlib";

import { fetchPack, open } from "../lib/index.js";
import { hashing } from "../lib/hashing.js";
import { Instance } from "../lib/instance.js";
import { hostOf, toSource } from "../lib/source.js";
import { MIB, Repository, assertFiles, flipped } from "./fixtures.js";
import { serve } from "./git-server.js";

/** A file of the crate `sha1dc`, whose own tests have the published collisions. @param {string} name */
function collision(name) {
  const args = "metadata --locked --format-version 1 --filter-platform wasm32-unknown-unknown";
  const options = { cwd: new URL("..", import.meta.url), maxBuffer: 64 * MIB };
  /** @type {{packages: {name: string, manifest_path: string}[]}} */
  const { packages } = JSON.parse(execFileSync("cargo", args.split(" "), options).toString());
  const [{ manifest_path }] = packages.filter((it) => it.name === "sha1dc");
  return readFileSync(join(dirname(manifest_path), "tests/data", name));
}

/** @param {Buffer} bytes */
const sha1 = (bytes) => createHash("sha1").update(bytes).digest();

// No published collision starts as an object or a pack does, so it goes straight to the reader's hash.
test("the reader's SHA-1 refuses each half of a collision", async () => {
  const module = new WebAssembly.Module(readFileSync(new URL("../lib/sha1.wasm", import.meta.url)));
  const checksumOf = async (/** @type {Buffer} */ bytes) =>
    (await Instance.create(module, hostOf({ pack: toSource(bytes) }))).call("checksum");
  const halves = ["sha-mbles-1.bin", "sha-mbles-2.bin"].map(collision);
  assert.notDeepEqual(halves[0], halves[1]);
  assert.deepEqual(sha1(halves[0]), sha1(halves[1]));
  for (const half of halves) {
    const message = "SHA-1 collision attack detected";
    await assert.rejects(checksumOf(half), {
      code: "collision",
      message,
    });
    const harmless = flipped(half, 0);
    assert.ok(sha1(harmless).equals(await checksumOf(harmless)));
  }
});

test("so does the SHA-1 that a repository's modules share", async () => {
  const module = new WebAssembly.Module(
    readFileSync(new URL("../lib/sha1dc.wasm", import.meta.url)),
  );
  const half = collision("sha-mbles-1.bin");
  for (const content of [half, flipped(half, 0)]) {
    const memory = Buffer.from(content);
    const { imports } = await hashing(module, (start, length) =>
      memory.subarray(start, start + length),
    );
    const slot = imports.take();
    imports.update(slot, 0, memory.length);
    assert.equal(Boolean(imports.finish(slot, 0)), content !== half);
    assert.equal(sha1(content).equals(memory.subarray(0, 20)), content !== half);
  }
});

/** A pack of a blob, a delta that repeats it `times` times, and a delta on that. @param {number} times */
function amplifying(times) {
  const BLOB = 64 * 1024;
  /** @type {(number: number) => number[]} */
  const varint = (it) => (it < 128 ? [it] : [(it % 128) | 128, ...varint(Math.floor(it / 128))]);
  /** @param {number} type @param {Buffer} data @param {Buffer[]} base The entry before, if any. */
  function entry(type, data, ...base) {
    const header = [128 | (type << 4) | (data.length % 16), ...varint(data.length >> 4)];
    assert.ok(base.every(({ length }) => length < 128));
    return Buffer.from([...header, ...base.map(({ length }) => length), ...deflateSync(data)]);
  }
  /** Each instruction copies the first 64 KiB. @param {number} from @param {number} copies */
  const delta = (from, copies) =>
    Buffer.from([...varint(from), ...varint(copies * BLOB), ...Buffer.alloc(copies, 128)]);
  const blob = entry(3, Buffer.alloc(BLOB));
  const large = entry(6, delta(BLOB, times), blob);
  const small = entry(6, delta(times * BLOB, 2), large);
  const content = Buffer.concat([Buffer.from("PACK\0\0\0\x02\0\0\0\x03"), blob, large, small]);
  return Buffer.concat([content, sha1(content)]);
}

test("a tiny pack gets no more than 256 MiB, unless the caller allows it", async () => {
  const pack = amplifying(4200);
  assert.ok(pack.length < 300);
  await assert.rejects(open(pack), { code: "too-large", message: /maxWorkspace is 268435456$/ });
  const allowed = await open(pack, { workspace: 300 * MIB, maxWorkspace: 1024 * MIB });
  const sizes = Array.from(allowed.objects(), ({ size }) => size / 65536);
  assert.deepEqual(sizes, [1, 4200, 2]);
});

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  /** @param {string} message */
  const commit = (message) => ({ message, files: { a: message } });

  for (const old of [false, true]) {
    const label = `${format}, protocol ${old ? 0 : 2}`;

    test(`${label}: a name of both a branch and a tag is refused, and an update keeps its kind`, async (t) => {
      const repository = new Repository(format, [commit("One"), commit("Two")]);
      repository.git(["tag", "stable", "main~"]);
      const { url } = await serve(t, repository, { old });
      const [branch, tag] = [await fetchPack(url, "main"), await fetchPack(url, "stable")];

      repository.git(["tag", "main", "main~"]);
      repository.add([commit("Three")]);
      repository.git(["branch", "stable", "refs/heads/main"]);
      const refused = { code: "ambiguous", message: /refs\/heads\/ or refs\/tags\/.*: main$/ };
      await assert.rejects(fetchPack(url, "main"), refused);
      await assert.rejects(fetchPack(url, "main", { previous: tag }), refused);
      const both = await open(readFileSync(repository.bundle("--all")));
      await assert.rejects(fetchPack(url, "main", { previous: both }), refused);
      for (const name of ["refs/heads/main", "refs/tags/main"]) {
        assertFiles(await fetchPack(url, name), repository, name);
      }

      const previous = await open(branch.bytes());
      assertFiles(await fetchPack(url, "main", { previous }), repository, "refs/heads/main");
      assert.equal(await fetchPack(url, "stable", { previous: tag }), tag);
      repository.git(["update-ref", "-d", "refs/heads/main"]);
      const gone = { code: "not-found", message: /refs\/heads\/main$/ };
      await assert.rejects(fetchPack(url, "main", { previous }), gone);
    });
  }

  test(`${format}: an input that changes later gives an error, and never other content`, async () => {
    const text = "x".repeat(2 * MIB);
    const repository = new Repository(format, [{ message: "One", files: { a: text } }], 0);
    const bytes = readFileSync(repository.bundle("main"));
    const pack = await open(bytes);
    bytes[bytes.indexOf("xxxx") + MIB / 2] ^= 1;
    assert.throws(() => pack.readFile(repository.text("rev-parse", "main"), "a"), {
      code: "corrupt",
    });
  });
}
