// The reader of a bundle's header, with git as the judge.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";

import { readHeader } from "../lib/header.js";
import { GitpackError, open } from "../lib/index.js";
import { toSource } from "../lib/source.js";
import { Repository } from "./fixtures.js";

/** @param {string} name */
const moduleOf = (name) => new URL(`../lib/${name}.wasm`, import.meta.url);
const modules = { sha1: moduleOf("sha1"), sha256: moduleOf("sha256") };

const PIECES = ["", "\n", " ", "\t", "\r", "-", "@", "A", "3", "x", "@filter=blob:none\n", "@x\n"];

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  const commits = ["One", "Two"].map((message) => ({ message, files: { a: message } }));
  const repository = new Repository(format, commits);
  repository.git(["tag", "v1"]);
  const path = repository.bundle("main~..main", "v1");
  const sound = readFileSync(path).toString("latin1");
  const end = sound.indexOf("\n\nPACK") + 2;

  test(`${format}: a changed header is read as by git, or refused with an offset`, async () => {
    let seed = 19;
    const below = (/** @type {number} */ limit) => (seed = (seed * 48271) % 2147483647) % limit;
    const verdicts = { taken: 0, refused: 0 };
    for (let round = 0; round < 400; round++) {
      const at = below(2) ? 1 + below(end - 3) : sound.indexOf("\n", below(end - 3));
      const text = sound.slice(0, at) + PIECES[below(PIECES.length)] + sound.slice(at + below(2));
      const bytes = Buffer.from(text, "latin1");
      let refs;
      try {
        refs = (await readHeader(toSource(bytes), undefined, modules))?.refs;
      } catch (error) {
        assert.ok(error instanceof GitpackError && error.offset !== undefined, String(error));
        verdicts.refused++;
        continue;
      }
      writeFileSync(path, bytes);
      const listed = repository.git(["bundle", "list-heads", path]).toString();
      assert.equal(refs?.map(({ id, name }) => `${id} ${name}\n`).join(""), listed);
      verdicts.taken++;
    }
    assert.ok(verdicts.taken > 80 && verdicts.refused > 80, JSON.stringify(verdicts));
  });

  test(`${format}: each fault of a header is named, with its offset`, async () => {
    const second = sound.indexOf("\n") + 1;
    for (const [text, code, offset] of /** @type {const} */ ([
      [sound.replace("git", "got"), "signature", 0],
      [sound.slice(0, end - 1), "truncated", end - 1],
      [`${sound.slice(0, end - 1)} \n\n`, "corrupt", end - 1],
      [`${sound.slice(0, end - 1)}main\n\n`, "corrupt", end - 1],
      ["# v3 git bundle\n@later\n\n", "corrupt", 16],
    ])) {
      const message = new RegExp(`^bundle offset ${offset}: `);
      await assert.rejects(open(Buffer.from(text, "latin1")), { code, offset, message });
    }
    const objectFormat = format === "sha1" ? "sha256" : "sha1";
    const refused = open(Buffer.from(sound, "latin1"), { objectFormat });
    await assert.rejects(refused, { code: "object-format", offset: second });
  });

  test(`${format}: only the bundle's own module is loaded, unless its hash is named late`, async () => {
    const only = { sha1: assert.fail, sha256: assert.fail, [format]: modules[format] };
    const bytes = repository.git(["bundle", "create", "--version=3", "-", "main"]);
    assert.equal((await open(bytes, { modules: only })).objectFormat, format);
    const late = bytes.toString("latin1").replace("@", "@filter=blob:none\n@");
    assert.equal((await open(Buffer.from(late, "latin1"))).objectFormat, format);
  });

  test(`${format}: a header of many blocks has all of git's refs`, async () => {
    const lines = Array.from({ length: 900 }, (_, at) => `create refs/tags/ü${at} main\n`);
    repository.git(["update-ref", "--stdin"], lines.join(""));
    const path = repository.bundle("--all");
    const pack = await open(readFileSync(path));
    const refs = pack.refs.map(({ id, name }) => `${id} ${name}`).join("\n");
    assert.equal(refs, repository.text("bundle", "list-heads", path));
    assert.ok(readFileSync(path).equals(pack.bytes()));
  });
}
