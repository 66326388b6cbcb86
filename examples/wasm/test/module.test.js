// The module and its wrapper in Node.js, with git as the judge.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { closeSync, fstatSync, openSync, readFileSync, readSync } from "node:fs";
import { test } from "node:test";
import { runInNewContext } from "node:vm";

import { GitpackError, open } from "../lib/index.js";
import { MIB, Repository, flipped, history } from "./fixtures.js";

/** @param {Uint8Array} actual @param {Buffer} expected */
const assertBytes = (actual, expected) => assert.ok(expected.equals(actual), "the bytes differ");

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  const repository = history(format);
  const head = repository.text("rev-parse", "main");
  const packs = {
    "offset deltas": repository.pack("--no-reuse-delta", "--delta-base-offset"),
    "ref deltas": repository.pack("--no-reuse-delta"),
  };
  const plain = readFileSync(packs["offset deltas"].path);

  for (const [deltas, { path, checksum, idx }] of Object.entries(packs)) {
    const bytes = readFileSync(path);
    // ID KIND SIZE PACKED-SIZE OFFSET [DEPTH BASE], in the pack's order.
    const entries = repository
      .text("verify-pack", "-v", path)
      .split("\n")
      .map((line) => line.split(/ +/))
      .filter(([id]) => id.length === head.length);

    test(`${format}, ${deltas}: the hash is found and the index is git's`, async () => {
      const pack = await open(bytes);
      assert.deepEqual([pack.objectFormat, pack.checksum], [format, checksum]);
      assertBytes(pack.idx(), idx);
    });

    test(`${format}, ${deltas}: the objects are listed and read as by git`, async () => {
      const pack = await open(bytes);
      const expected = entries.map(([id, kind, , packedSize, offset, depth = 0]) => {
        const content = repository.git(["cat-file", kind, id]);
        assertBytes(pack.read(id), content);
        assert.deepEqual(pack.header(id), { kind, size: content.length });
        const place = { packedSize: Number(packedSize), offset: Number(offset) };
        return { id, kind, size: content.length, ...place, depth: Number(depth) };
      });
      assert.ok(expected.some(({ depth }) => depth > 2));
      assert.deepEqual([...pack.objects()], expected);
    });

    test(`${format}, ${deltas}: damage is named as under the right hash`, async () => {
      const last = Number(entries[entries.length - 1][4]);
      const end = bytes.length - head.length / 2;
      await assert.rejects(open(flipped(bytes, bytes.length - 1)), {
        name: "GitpackError",
        message: `pack offset ${end}: the checksum does not match the content`,
        code: "corrupt",
        offset: end,
      });
      await assert.rejects(open(flipped(bytes, end - 1)), {
        message: `pack offset ${last}: the zlib stream is damaged`,
      });
      await assert.rejects(open(bytes.subarray(0, end - 3)), { code: "truncated" });
      await assert.rejects(open(Buffer.concat([bytes, randomBytes(50)])), {
        code: "trailing-bytes",
      });
    });
  }

  test(`${format}: with its .idx a pack is not read through, and each object is checked`, async () => {
    const { idx, checksum } = packs["offset deltas"];
    const whole = await open(plain);
    const [largest] = [...whole.objects()].sort((a, b) => b.packedSize - a.packedSize);
    const damaged = flipped(plain, largest.offset + 50_000);
    const pack = await open(damaged, { idx, onProgress: () => assert.fail("it indexes") });
    assert.deepEqual(
      [pack.objectFormat, pack.checksum, pack.count],
      [format, checksum, whole.count],
    );
    assert.deepEqual([...pack.objects()], [...whole.objects()]);
    assertBytes(pack.idx(), idx);
    assertBytes(pack.readFile(head, "README.md"), Buffer.from("Release 29\n"));
    assert.throws(() => pack.read(largest.id), { code: "corrupt" });

    // The offsets of the first two ids change places.
    const start = idx.length - head.length - 4 * whole.count;
    const offsets = [idx.subarray(start + 4, start + 8), idx.subarray(start, start + 4)];
    const wrong = Buffer.concat([idx.subarray(0, start), ...offsets, idx.subarray(start + 8)]);
    const misled = await open(plain, { idx: wrong });
    const first = idx.toString("hex", 1032, 1032 + head.length / 2);
    assert.throws(() => misled.read(first), { message: /does not match its id$/ });
    await assert.rejects(open(plain, { idx: packs["ref deltas"].idx }), {
      message: /another pack/,
    });
    await assert.rejects(open(plain, { idx: idx.subarray(0, -3) }), { message: /^idx offset/ });
  });

  test(`${format}: a prefix of an id, and a bundle's ref, are names`, async () => {
    const pack = await open(readFileSync(repository.bundle("--all")));
    const names = [head.slice(0, 7), head.slice(0, -1), "main", "v1", "HEAD", "refs/heads/main"];
    assert.equal(
      names.map((it) => pack.resolve(it)).join("\n"),
      repository.text("rev-parse", ...names),
    );
    assert.throws(() => pack.resolve("0000000"), {
      code: "not-found",
      message: /no id starts so$/,
    });
  });

  test(`${format}: a cut near the end is named as that, with either kind of delta`, async () => {
    for (const { path } of Object.values(packs)) {
      for (let cut = 1; cut < 100; cut += cut < 34 ? 1 : 9) {
        await assert.rejects(
          open(readFileSync(path).subarray(0, -cut)),
          { code: "truncated" },
          `${cut}`,
        );
      }
    }
  });

  test(`${format}: a bundle has git's refs, trees and files`, async () => {
    const path = repository.bundle("--all");
    const pack = await open(readFileSync(path));
    const refs = pack.refs.map(({ id, name }) => `${id} ${name}`).join("\n");
    assert.equal(refs, repository.text("bundle", "list-heads", path));
    assert.equal(pack.start, readFileSync(path).indexOf("\n\nPACK") + 2);

    const listing = pack.readTree(head).flatMap(({ mode, id, rawName }) => {
      const kind = pack.header(id).kind;
      return [
        Buffer.from(`${mode.toString(8).padStart(6, "0")} ${kind} ${id}\t`),
        rawName,
        Buffer.of(0),
      ];
    });
    assertBytes(Buffer.concat(listing), repository.git(["ls-tree", "-z", head]));
    for (const [name, file] of [
      ["main", "naïve.bin"],
      ["main", "empty"],
      ["main~20", "src/deep/log.txt"],
      ["v1", "src/deep/log.txt"],
    ]) {
      const content = pack.readFile(repository.text("rev-parse", name), file);
      assertBytes(content, repository.git(["cat-file", "blob", `${name}:${file}`]));
    }
    assertBytes(
      pack.readFile(head, Buffer.from("not-utf8-\xff", "latin1")),
      Buffer.from("Latin-1\n"),
    );
  });

  test(`${format}: a bundle of a range opens, unless a delta needs what it lacks`, async () => {
    const unchanged = new Repository(format, [
      { message: "One", files: { a: "a" } },
      { message: "Two", files: {} },
    ]);
    const pack = await open(readFileSync(unchanged.bundle("main~..main")));
    assert.deepEqual(pack.prerequisites, [unchanged.text("rev-parse", "main~")]);
    assert.throws(() => pack.readFile(pack.refs[0].id, "a"), { message: "object not found" });
    const thin = readFileSync(repository.bundle("main~3..main"));
    await assert.rejects(open(thin), { code: "missing-base" });
  });

  test(`${format}: a wrong request is an exception, and the pack stays usable`, async () => {
    const pack = await open(plain);
    assert.throws(() => pack.readFile(head, "src/none"), { message: "path not found" });
    assert.throws(() => pack.readFile(head, "src"), { code: "wrong-kind" });
    assert.throws(() => pack.readTree(head, "empty"), { code: "wrong-kind" });
    assert.throws(() => pack.read("0".repeat(head.length)), { code: "not-found" });
    for (const id of ["", "main", head.slice(0, 3), head.repeat(9)]) {
      assert.throws(() => pack.read(id), { code: "invalid", message: /not an object id/ });
    }
    assert.throws(() => pack.find(head, "a".repeat(MIB)), { code: "invalid" });
    assertBytes(pack.readFile(head, "README.md"), Buffer.from("Release 29\n"));
  });

  test(`${format}: the workspace grows as objects need it, up to the limit`, async () => {
    const pack = await open(plain, { workspace: 100 });
    assertBytes(pack.idx(), packs["offset deltas"].idx);
    await assert.rejects(open(plain, { maxWorkspace: 40_000 }), {
      code: "too-large",
      message: /the workspace is too small: \d+ bytes are needed/,
    });
  });
}

test("a pack that opens in some workspace opens under any larger maxWorkspace", async () => {
  // Of a delta on which nothing builds only the base is held, but the need counts both.
  const base = randomBytes(MIB);
  const middle = base.subarray(0, MIB / 2);
  const files = {
    a: base,
    b: flipped(base, 1),
    c: randomBytes(9),
    d: middle,
    e: flipped(middle, 1),
    f: flipped(middle, 2),
  };
  const bytes = readFileSync(new Repository("sha1", [{ message: "One", files }], 0).importedPack());
  const size = 1.2 * MIB;
  const refusal = await open(bytes, { maxWorkspace: 100_000 }).catch((error) => error);
  assert.ok(refusal.needed > size);
  const { checksum } = await open(bytes, { workspace: size, maxWorkspace: size });
  assert.equal((await open(bytes, { workspace: 100_000, maxWorkspace: size })).checksum, checksum);
});

test("a tree that is larger than the workspace is read", async () => {
  const names = Array.from({ length: 5000 }, (_, number) => `file-${10_000 + number}`);
  const files = Object.fromEntries(names.map((name) => [name, ""]));
  const repository = new Repository("sha1", [{ message: "Wide", files }]);
  const pack = await open(readFileSync(repository.pack().path), { workspace: 64 * 1024 });
  assert.deepEqual(
    pack.readTree(repository.text("rev-parse", "main")).map(({ name }) => name),
    names,
  );
});

const sample = readFileSync(new URL("../../data/sample.pack", import.meta.url));

test("no cut and no changed byte is a trap, even under a right checksum", async () => {
  const options = /** @type {const} */ ({ objectFormat: "sha1", workspace: 4096 });
  for (let at = 0; at < sample.length - 20; at += 7) {
    await assert.rejects(open(sample.subarray(0, at), options), { code: "truncated" });
    const body = flipped(sample, at).subarray(0, -20);
    const resealed = Buffer.concat([body, createHash("sha1").update(body).digest()]);
    // A few bits mean nothing, or give another sound pack.
    await open(resealed, options).catch((error) => assert.ok(error instanceof GitpackError, error));
  }
});

test("what is not a pack, or not input at all, is refused", async () => {
  await assert.rejects(open(Buffer.from("<!doctype html>")), { code: "signature", offset: 0 });
  await assert.rejects(open(Buffer.from("# A heading\n")), { code: "signature", offset: 0 });
  await assert.rejects(open(sample, { objectFormat: "sha256" }), GitpackError);
  // @ts-expect-error: a path is not a source.
  await assert.rejects(open("sample.pack"), TypeError);
  await assert.rejects(open(sample, { workspace: NaN }), RangeError);
});

test("bytes from another realm are taken", async () => {
  const foreign = runInNewContext("Uint8Array").from(sample);
  assert.equal((await open(foreign)).count, 19);
  assert.equal((await open(foreign.buffer)).count, 19);
});

test("a source may give few bytes, and its exception is the cause", async () => {
  const cause = new Error("the card is out");
  const source = (/** @type {number} */ good) => ({
    size: sample.length,
    /** @param {Uint8Array} into @param {number} offset */
    read(into, offset) {
      if (offset >= good) throw cause;
      return sample.copy(into, 0, offset, offset + 3);
    },
  });
  const idx = readFileSync(new URL("../../data/sample.idx", import.meta.url));
  assertBytes((await open(source(Infinity))).idx(), idx);
  await assert.rejects(open(source(100)), { code: "io", message: /the card is out$/, cause });
  await assert.rejects(open({ size: 100, read: () => 0 }), { code: "io" });
  const refused = { name: "TypeError", message: /must not be async: openRepository/ };
  // @ts-expect-error: it must give a number.
  await assert.rejects(open({ size: 100, read: () => Promise.reject(cause) }), refused);
});

test("progress rises to its total, and a listener's exception ends the work", async () => {
  /** @type {number[]} */
  const parts = [];
  await open(sample, { onProgress: (done, total) => parts.push(done / total) });
  assert.ok(parts.length > 5 && parts.at(-1) === 1);
  assert.deepEqual(
    parts,
    parts.toSorted((a, b) => a - b),
  );
  const stop = new Error("stop");
  await assert.rejects(open(sample, { onProgress: () => assert.fail(stop) }), stop);
});

test("a pack of 100 MB is indexed in less than 32 MiB", async (t) => {
  const commits = Array.from({ length: 50 }, (_, number) => {
    const content = randomBytes(2 * MIB);
    const files = { [`${number}.bin`]: content, [`${number}.new`]: flipped(content, number) };
    return { message: "More", files };
  });
  const repository = new Repository("sha1", commits, 0);
  const path = repository.importedPack();
  const fd = openSync(path, "r");
  t.after(() => closeSync(fd));
  const { size } = fstatSync(fd);
  const pack = await open({ size, read: (into, at) => readSync(fd, into, 0, into.length, at) });
  assertBytes(pack.idx(), readFileSync(path.replace(/pack$/, "idx")));
  const file = pack.readFile(repository.text("rev-parse", "main"), "7.new");
  assertBytes(file, commits[7].files["7.new"]);
  t.diagnostic(`pack of ${size} bytes, module memory ${(pack.memorySize / MIB).toFixed(1)} MiB`);
  assert.ok(size >= 100e6 && pack.memorySize < 32 * MIB);
});
