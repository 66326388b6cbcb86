// `openRepository` in Node.js against nginx, with git as the judge: refs, objects and files.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";

import { openRepository } from "../lib/index.js";
import { MIB, Repository, flipped, history } from "./fixtures.js";
import { filesOf, lines, tangled } from "./judge.js";
import { hosted, traffic } from "./nginx.js";
import { Watched } from "./storage.js";

/** @import {Repository as Opened} from "../gitpack.js" */

/** @param {Opened} opened @param {Repository} repository @param {string} name */
async function assertFiles(opened, repository, name) {
  const files = filesOf(repository, name);
  assert.ok(files.length > 0);
  const contents = await Promise.all(files.map(({ path }) => opened.readFile(name, path)));
  files.forEach(({ path, content }, at) =>
    assert.ok(content.equals(contents[at]), `${path} differs`),
  );
}

/** Adds a commit of loose objects to `main`. @param {Repository} repository @param {string} text */
function addLoose(repository, text) {
  const blob = repository.git(["hash-object", "-w", "--stdin"], text).toString().trim();
  const listing = [...lines(repository, "ls-tree", "main"), `100644 blob ${blob}\t${blob}`];
  const tree = repository.git(["mktree"], listing.join("\n")).toString().trim();
  const author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"];
  const commit = repository.text(...author, "commit-tree", "-p", "main", "-m", "Loose", tree);
  repository.git(["update-ref", "refs/heads/main", commit]);
  return { blob, commit };
}

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  test(`${format}: files come from several packs and loose objects, by any way`, async () => {
    const repository = history(format);
    for (const name of ["one", "two"]) {
      repository.add([{ message: name, files: { [name]: randomBytes(20_000) } }]);
    }
    addLoose(repository, "Loose\n".repeat(300_000));
    repository.git(["update-server-info"]);
    for (const place of [
      hosted(repository),
      `${hosted(repository, "without-ranges")}/`,
      pathToFileURL(repository.dir),
      new Watched(repository),
    ]) {
      const opened = await openRepository(place);
      assert.equal(opened.objectFormat, format);
      for (const name of ["main", "v1"]) await assertFiles(opened, repository, name);
      const listing = (await opened.readTree("HEAD")).map(({ id }) => id);
      assert.deepEqual(listing, lines(repository, "ls-tree", "--object-only", "HEAD"));
      assert.ok(repository.git(["cat-file", "tag", "v1"]).equals(await opened.read("v1")));
      await assert.rejects(opened.readFile("main", "src"), { code: "wrong-kind" });
      await assert.rejects(opened.readFile("main", "src/none"), { message: "path not found" });
      const id = "1".repeat(listing[0].length);
      await assert.rejects(opened.read(id), { code: "not-found", message: RegExp(`object ${id}`) });
    }
  });

  test(`${format}: a name stands for what git says, whether refs are loose or packed`, async () => {
    const repository = tangled(format, 20);
    const made = Array.from(
      { length: 900 },
      (_, at) => `create refs/pull/${at}/head main~${at % 3}\n`,
    );
    repository.git(["update-ref", "--stdin"], made.join(""));
    repository.git(["tag", "fix", "main~1"]);
    repository.git(["branch", "50%#ü.html", "main~2"]);
    repository.git(["update-ref", "refs/remotes/origin/main", "next"]);
    repository.git(["symbolic-ref", "refs/remotes/origin/HEAD", "refs/remotes/origin/main"]);
    const id = repository.text("rev-parse", "main~4");
    const names = ["HEAD", "main", "fix", "fix/one", "v1", "heads/next", "refs/pull/899/head"];
    names.push("50%#ü.html", "origin", "origin/main", id, id.toUpperCase(), id.slice(0, 7));
    for (const step of [
      ["update-server-info"],
      ["pack-refs", "--all"],
      ["branch", "-f", "next", id],
    ]) {
      repository.git(step);
      const opened = await openRepository(hosted(repository));
      const ids = await Promise.all(names.map((name) => opened.resolve(name)));
      assert.deepEqual(ids, lines(repository, "rev-parse", ...names));
      await assert.rejects(opened.resolve("none"), { code: "not-found", message: /named none$/ });
      for (const name of ["../config", "refs/../config", "a b", "main~1", ""]) {
        await assert.rejects(opened.resolve(name), { code: "invalid" });
      }
    }
    repository.git(["tag", "next", "main"]);
    repository.git(["update-server-info"]);
    const opened = await openRepository(hosted(repository));
    await assert.rejects(opened.resolve("next"), { code: "ambiguous" });
    const refs = (await opened.refs()).map(({ id, name }) => `${id} ${name}`);
    assert.deepEqual(refs, lines(repository, "show-ref"));
  });

  test(`${format}: a repository without packs, or without commits, has its hash`, async () => {
    const repository = new Repository(format, []);
    await assert.rejects(openRepository(hosted(repository)), { message: /update-server-info/ });
    repository.git(["update-server-info"]);
    const empty = await openRepository(hosted(repository));
    assert.equal(empty.objectFormat, format);
    await assert.rejects(empty.readTree("HEAD"), { code: "not-found", message: /is empty/ });

    repository.git(["unpack-objects"], readFileSync(history(format).pack().path));
    const all = lines(repository, "cat-file", "--batch-all-objects", "--batch-check");
    const [commit] = String(all.find((line) => line.includes("commit"))).split(" ");
    repository.git(["update-ref", "refs/heads/main", commit]);
    repository.git(["update-server-info"]);
    await assertFiles(await openRepository(hosted(repository)), repository, "main");
  });

  test(`${format}: a name keeps its commit until refresh, and new objects are found`, async () => {
    const repository = tangled(format, 20);
    const opened = await openRepository(hosted(repository));
    const before = await opened.resolve("main");
    const { commit } = addLoose(repository, "New\n");
    assert.equal(await opened.resolve("main"), before);
    opened.refresh();
    assert.equal(await opened.resolve("main"), commit);
    await assertFiles(opened, repository, "main");
    repository.add([{ message: "Packed", files: { packed: "Text" } }]);
    repository.git(["update-server-info"]);
    opened.refresh();
    await assertFiles(opened, repository, "main");
  });

  test(`${format}: a garbage collection before any one read leaves the answer right`, async () => {
    const repository = history(format);
    repository.git(["gc", "-q"]);
    for (let turn = 0, isPast = false; !isPast; turn++) {
      const { blob } = addLoose(repository, `Turn ${turn}\n`);
      const storage = new Watched(repository);
      storage.before = () => storage.reads.length === turn && repository.git(["gc", "-q"]);
      const opened = await openRepository(storage);
      assert.equal(Buffer.from(await opened.readFile("main", blob)).toString(), `Turn ${turn}\n`);
      await assertFiles(opened, repository, "v1");
      isPast = storage.reads.length <= turn;
    }
  });

  test(`${format}: damage is an error that names the file, and never other content`, async () => {
    const repository = new Repository(
      format,
      [{ message: "One", files: { a: "x".repeat(99) } }],
      0,
    );
    const { blob } = addLoose(repository, "Loose");
    repository.git(["update-server-info"]);
    /** @param {string} path @param {Buffer | string} content */
    function replace(path, content) {
      rmSync(join(repository.dir, path), { force: true });
      writeFileSync(join(repository.dir, path), content);
    }
    const pack = `objects/pack/${repository.importedPack().split("/").at(-1)}`;
    const bytes = readFileSync(join(repository.dir, pack));
    replace(pack, flipped(bytes, bytes.indexOf("xxxx")));
    const other = repository.git(["hash-object", "-w", "--stdin"], "Other").toString().trim();
    const loose = (/** @type {string} */ id) => `objects/${id.slice(0, 2)}/${id.slice(2)}`;
    replace(loose(blob), readFileSync(join(repository.dir, loose(other))));
    replace("refs/heads/bad", "nonsense\n");
    replace("refs/heads/out", "ref: refs/../config\n");
    replace("refs/heads/round", "ref: refs/heads/round\n");

    const opened = await openRepository(hosted(repository));
    const inPack = { code: "corrupt", message: RegExp(`^${pack}: pack offset`) };
    await assert.rejects(opened.readFile("main", "a"), inPack);
    await assert.rejects(opened.readFile("main", blob), { message: /does not match its id$/ });
    for (const name of ["bad", "out", "round"]) {
      await assert.rejects(opened.resolve(name), { message: RegExp(`^refs/heads/${name}: `) });
    }
  });
}

test("refs in reftables are read", async (t) => {
  const repository = tangled("sha1", 20);
  try {
    repository.git(["refs", "migrate", "--ref-format=reftable"]);
  } catch {
    assert.ok(!process.env.CI, "this git cannot write reftables");
    return t.skip("this git cannot write reftables");
  }
  repository.git(["branch", "-f", "next", "main~2"]);
  const opened = await openRepository(hosted(repository));
  const names = ["HEAD", "next", "v1"];
  const ids = await Promise.all(names.map((name) => opened.resolve(name)));
  assert.deepEqual(ids, lines(repository, "rev-parse", ...names));
});

test("a cold file among 100,000 objects and 7,000 refs costs 40 requests and 400 KB", async (t) => {
  const files = Array.from({ length: 100_000 }, (_, at) => [
    `${at % 40}/${at % 1001}/${at}`,
    `${at}`,
  ]);
  const repository = new Repository("sha1", [
    { message: "Many", files: Object.fromEntries(files) },
  ]);
  const id = repository.text("rev-parse", "main");
  const refs = Array.from(
    { length: 7000 },
    (_, at) => `${id} refs/${at < 99 ? "tags" : "pull"}/${at}\n`,
  );
  refs.push(`${id} refs/heads/main\n`);
  writeFileSync(
    join(repository.dir, "packed-refs"),
    `# pack-refs with: sorted \n${refs.sort().join("")}`,
  );
  rmSync(join(repository.dir, "refs/heads/main"));
  repository.git(["update-server-info"]);
  await traffic();
  const opened = await openRepository(hosted(repository));
  assert.equal(Buffer.from(await opened.readFile("main", "7/7/7")).toString(), "7");
  const { requests, bytes } = await traffic();
  t.diagnostic(`${requests} requests, ${bytes} bytes`);
  assert.ok(requests <= 40 && bytes <= 400_000);
});

test("the look-ups in several packs go together, and so do a name's refs", async () => {
  const repository = tangled("sha1", 20);
  for (let at = 0; at < 5; at++) {
    const files = Array.from({ length: 900 }, (_, file) => [`${at}/${file}`, `${at} ${file}`]);
    repository.add([{ message: "More", files: Object.fromEntries(files) }]);
  }
  repository.git(["update-server-info"]);
  const storage = new Watched(repository);
  const opened = await openRepository(storage);
  await opened.resolve("main");
  await assert.rejects(opened.read("f".repeat(40)), { code: "not-found" });
  /** @param {RegExp} pattern */
  const rounds = (pattern) =>
    storage.reads.filter(({ path }) => pattern.test(path)).map((it) => it.round);
  assert.deepEqual([rounds(/^refs/).length, new Set(rounds(/^refs/)).size], [3, 1]);
  assert.deepEqual([rounds(/idx$/).length, new Set(rounds(/idx$/)).size], [11, 2]);
});

test("a small cache forgets, and many calls at once still end", async () => {
  const files = Array.from({ length: 200 }, (_, at) => [`${at}`, randomBytes(30_000)]);
  const repository = new Repository("sha1", [
    { message: "Many", files: Object.fromEntries(files) },
  ]);
  repository.git(["update-server-info"]);
  for (const [cacheSize, isForgetful] of /** @type {const} */ ([
    [MIB, true],
    [undefined, false],
  ])) {
    const storage = new Watched(repository);
    const opened = await openRepository(storage, { cacheSize, workspace: 256 * 1024 });
    await assertFiles(opened, repository, "main");
    storage.reads.length = 0;
    await assertFiles(opened, repository, "main");
    const again = storage.reads.reduce((sum, { size }) => sum + size, 0);
    assert.ok(isForgetful ? again > 3 * MIB : again === 0, `${again} bytes were read again`);
  }
});

test("a server or a storage that cannot serve says why", async () => {
  const repository = new Repository("sha1", [{ message: "One", files: { a: randomBytes(MIB) } }]);
  repository.git(["update-server-info"]);
  /** @param {Parameters<typeof openRepository>} args */
  const read = async (...args) => (await openRepository(...args)).readFile("main", "a");
  await assert.rejects(read(hosted(repository, "without-ranges"), { cacheSize: MIB }), {
    code: "server",
    message: /ignores ranges, and objects\/pack\/.*pack is larger than half of cacheSize/,
  });
  await assert.rejects(read(hosted(repository, "page-for-all")), {
    message: /sent a web page for refs/,
  });
  const failing = async () =>
    new Response("Oops", { status: 503, headers: { "Content-Type": "text/plain" } });
  await assert.rejects(read(hosted(repository), { fetch: failing }), {
    status: 503,
    message: /status 503 for objects\/info\/packs: Oops$/,
  });
  /** @type {typeof fetch} */
  const fromStart = (url, init) => fetch(url, { ...init, headers: { Range: "bytes=0-4095" } });
  await assert.rejects(read(hosted(repository), { fetch: fromStart }), {
    message: /another range/,
  });
  const reason = new Error("enough");
  await assert.rejects(read(hosted(repository), { signal: AbortSignal.abort(reason) }), reason);
  await assert.rejects(read({ read: () => Promise.reject(reason) }), { code: "io", cause: reason });
  // @ts-expect-error: the size is missing.
  await assert.rejects(read({ read: () => new Uint8Array(1) }), TypeError);
  await assert.rejects(read(repository.dir), TypeError);

  const storage = new Watched(repository);
  const opened = await openRepository(storage);
  storage.before = () => assert.fail(reason);
  await assert.rejects(opened.readFile("main", "a"), { cause: reason });
  storage.before = () => {};
  await assertFiles(opened, repository, "main");
  await assertFiles(
    await openRepository({
      read: (path, at, length) => storage.read(path, at, Math.min(length, 1000)),
    }),
    repository,
    "main",
  );

  const packs = join(repository.dir, "objects/pack");
  readdirSync(packs).forEach((name) => rmSync(join(packs, name)));
  await assert.rejects(read(hosted(repository)), {
    message: /is not there: run git update-server-info$/,
  });
});
