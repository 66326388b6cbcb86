// The packed tarball, installed outside the checkout: in Node.js, and in Chromium with and without Vite.

import assert from "node:assert/strict";
import { cpSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { extname, join } from "node:path";
import { test } from "node:test";
import { inspect } from "node:util";

import * as vite from "vite";

import { browser } from "./browser.js";
import { history } from "./fixtures.js";
import { listen, redirect, serve } from "./git-server.js";
import { app, blocks, home, installed, node, readme, run } from "./installed.js";
import { lines } from "./judge.js";
import { hosted } from "./nginx.js";

/** @import {TestContext} from "node:test" */

/** Serves the files below `root`. @param {TestContext} t @param {string} root @param {(text: string, path: string) => string} [edit] */
function serveFiles(t, root, edit = (text) => text) {
  const names = readdirSync(root, { recursive: true, encoding: "utf8" });
  return listen(t, (request, response) => {
    const path = request.url?.slice(1) || "index.html";
    if (!names.includes(path)) return void response.writeHead(404).end();
    const type = { ".html": "text/html", ".js": "text/javascript" }[extname(path)];
    const bytes = readFileSync(join(root, path));
    if (!type) return void response.end(bytes);
    response.setHeader("Content-Type", type).end(edit(bytes.toString(), path));
  });
}

/** Vite's defaults, under which it must have no warning to give. @param {TestContext} t */
function viteConfig(t) {
  /** @type {string[]} */
  const warnings = [];
  t.after(() => assert.deepEqual(warnings, []));
  const warn = (/** @type {string} */ message) => void warnings.push(message);
  const customLogger = { ...vite.createLogger("silent"), warn, warnOnce: warn, error: warn };
  return { root: app, customLogger, logLevel: /** @type {const} */ ("warn") };
}

/** @type {Record<string, (t: TestContext) => Promise<string>>} Each gives the app's address. */
const SITES = {
  "no bundler": (t) =>
    serveFiles(t, app, (text, path) => {
      const [map] = blocks(readme, "html");
      if (path === "index.html") return text.replace("<script", `${map}<script`);
      return path === "worker.js"
        ? text.replace('"gitpack"', '"/node_modules/gitpack/lib/index.js"')
        : text;
    }),
  async "a Vite build"(t) {
    await vite.build(viteConfig(t));
    return serveFiles(t, join(app, "dist"));
  },
  async "Vite's development server"(t) {
    const options = { host: "127.0.0.1", port: 0 };
    const server = await vite.createServer({ ...viteConfig(t), server: options });
    t.after(() => server.close());
    return String((await server.listen()).resolvedUrls?.local[0]);
  },
};

/** @param {TestContext} t @param {string} site */
async function visit(t, site) {
  const page = await browser.newPage();
  t.after(() => page.close());
  /** @type {string[]} */
  const loaded = [];
  page.on("request", (it) =>
    loaded.push(
      ...(/\/((?:\w+-)?sha1|(?:\w+-)?sha256|fetch)(?:-.{8})?\.wasm/.exec(it.url())?.slice(1) ?? []),
    ),
  );
  await page.goto(site);
  await page.waitForFunction("globalThis.gitpack");
  return { page, loaded };
}

test("the package has its papers, its modules, and nothing to install or run", () => {
  const papers = ["LICENSE-APACHE", "LICENSE-MIT", "LICENSE-THIRD-PARTY", "README.md"];
  assert.deepEqual(readdirSync(installed).sort(), [
    ...papers,
    "gitpack.d.ts",
    "lib",
    "package.json",
  ]);
  assert.match(readFileSync(join(installed, "LICENSE-THIRD-PARTY"), "utf8"), /sha1dc/);
  const manifest = JSON.parse(readFileSync(join(installed, "package.json"), "utf8"));
  assert.deepEqual([manifest.dependencies, manifest.scripts], [undefined, undefined]);
  const modules = readdirSync(join(installed, "lib")).filter((name) => name.endsWith(".wasm"));
  const readers = ["", "history-", "repository-", "writer-"].flatMap((role) =>
    ["sha1", "sha256"].map((hash) => `${role}${hash}.wasm`),
  );
  assert.deepEqual(
    modules.sort(),
    ["fetch.wasm", "reftable.wasm", "sha1dc.wasm", ...readers].sort(),
  );
});

test("TypeScript finds the declarations, and they catch a wrong call", async () => {
  const source = `
    import { fetchPack, open, type Pack } from "gitpack";
    const pack: Pack = await open(new Uint8Array());
    const next = await fetchPack("", "main", { previous: pack, fetch });
    new Blob([next.readFile(next.head, "a")]);
    // @ts-expect-error: a bare pack has no head.
    pack.readFile(pack.head, "a");`;
  writeFileSync(join(app, "typed.ts"), source);
  const flags = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2022"];
  assert.equal(await run(join(home, "node_modules/.bin/tsc"), [...flags, "typed.ts"]), "");
});

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  const repository = history(format);
  const { path, idx } = repository.pack();
  const pack = Array.from(readFileSync(path));
  const expected = {
    idx: Array.from(idx),
    cut: "pack offset 1000: the input is truncated",
    versions: ["v1^{}", "main"].map((revision) => [
      repository.text("rev-parse", revision),
      repository.git(["cat-file", "blob", `${revision}:src/deep/log.txt`]).toString(),
    ]),
  };

  test(`${format}: it opens, fetches and updates in Node.js`, async (t) => {
    const { url } = await serve(t, repository);
    const output = await node(`
      import * as gitpack from "gitpack";
      import { scenario } from "./scenario.js";
      console.log(JSON.stringify(await scenario(gitpack, ${JSON.stringify({ url, pack })})));`);
    assert.deepEqual(JSON.parse(output), expected);
  });

  for (const [name, start] of Object.entries(SITES)) {
    test(`${format}: it does the same on a page and in a worker, with ${name}`, async (t) => {
      const { url } = await serve(t, repository, { cors: "content-type, git-protocol" });
      const { page, loaded } = await visit(t, await start(t));
      assert.deepEqual(loaded, []);
      const input = JSON.stringify({ url, pack });
      assert.deepEqual(await page.evaluate(`onPage(${input})`), expected);
      assert.deepEqual(loaded, [...new Set(["sha1", format, "fetch", `writer-${format}`])]);
      assert.deepEqual(await page.evaluate(`inWorker(${input})`), expected);
    });
  }

  test(`${format}: modules that the host passes in are the only ones used`, async (t) => {
    const { url } = await serve(t, repository);
    const bare = join(app, `no-modules-${format}`);
    cpSync(join(installed, "lib"), bare, {
      recursive: true,
      filter: (it) => !it.endsWith(".wasm"),
    });
    const output = await node(`
      import { readFileSync } from "node:fs";
      import { fetchPack } from "./no-modules-${format}/index.js";
      const file = (name) => new URL(import.meta.resolve("gitpack/" + name + ".wasm"));
      const bytes = (name) => readFileSync(file(name));
      for (const get of [file, bytes, (it) => new WebAssembly.Module(bytes(it)), (it) => async () => bytes(it)]) {
        const modules = { ${format}: get("${format}"), fetch: get("fetch") };
        const previous = await fetchPack("${url}", "v1", { modules });
        console.log((await fetchPack("${url}", "main", { modules, previous })).head);
      }
      const modules = { ${format}: bytes("fetch"), fetch: bytes("fetch") };
      await fetchPack("${url}", "main", { modules }).catch(({ message }) => console.log(message));`);
    const head = `${repository.text("rev-parse", "main")}\n`;
    assert.equal(output, `${head.repeat(4)}modules.${format} is not gitpack's ${format}.wasm\n`);
  });
}

const repository = history("sha1");

test("a browser's refusal says what to allow, and a dead server is not taken for one", async (t) => {
  const site = await SITES["no bundler"](t);
  const { page } = await visit(t, site);
  /** @param {string} url @returns {Promise<string>} */
  const outcome = (url, options = {}) =>
    page.evaluate(`gitpack.fetchPack("${url}", "main", ${JSON.stringify(options)})
      .then((pack) => pack.head, ({ code, message }) => code + ": " + message)`);

  const allow = `"Access-Control-Allow-Origin: ${site}" and "Access-Control-Allow-Headers: content-type, git-protocol`;
  const refusal = await outcome((await serve(t, repository)).url);
  assert.ok(refusal.startsWith("cors: ") && refusal.includes(`${allow}"`), refusal);
  assert.match(await outcome(await listen(t, (request) => request.destroy())), /^network: /);

  const { url, log } = await serve(t, repository, { cors: "content-type" });
  assert.equal(await outcome(url), repository.text("rev-parse", "main"));
  assert.ok(log.every(({ request }) => !request.headers["git-protocol"]));
  const withLogin = await outcome(url, { headers: { Authorization: "Bearer secret" } });
  assert.ok(withLogin.includes(`${allow}, authorization"`), withLogin);
});

test("in a browser too, the caller's headers follow a redirect only within their origin", async (t) => {
  const { page } = await visit(t, await SITES["no bundler"](t));
  const cors = "content-type, git-protocol, authorization, private-token";
  const options = JSON.stringify({
    headers: { Authorization: "Bearer one", "Private-Token": "two" },
  });
  /** @param {string} url */
  const head = (url) =>
    page.evaluate(`gitpack.fetchPack("${url}", "main", ${options}).then((it) => it.head)`);

  const own = await serve(t, repository, { cors, login: "Bearer one" });
  const within = own.url.replace("/repository-", "/moved/repository-");
  assert.equal(await head(within), repository.text("rev-parse", "main"));
  const tokens = own.log.map(({ request }) => request.headers["private-token"]);
  assert.deepEqual(tokens.slice(-3), ["two", "two", "two"]);

  const { url, log } = await serve(t, repository, { cors });
  assert.equal(await head(await redirect(t, url)), repository.text("rev-parse", "main"));
  assert.ok(
    log.every(({ request: { headers } }) => !headers.authorization && !headers["private-token"]),
  );
});

test("a host that cannot find the modules is told of the option", async () => {
  const lib = join(installed, "lib");
  cpSync(lib, join(app, "no-files"), { recursive: true, filter: (it) => !it.endsWith(".wasm") });
  // What a bundler makes of it for CommonJS, or for a Cloudflare Worker.
  cpSync(lib, join(app, "no-url"), { recursive: true });
  const entry = readFileSync(join(lib, "index.js"), "utf8");
  writeFileSync(join(app, "no-url/index.js"), entry.replaceAll("import.meta.url", "undefined"));
  for (const copy of ["no-files", "no-url"]) {
    const output = await node(`
      import { open } from "./${copy}/index.js";
      await open(new Uint8Array(32)).catch(({ code, message }) => console.log(code, message));`);
    assert.match(
      output,
      /^module sha1\.wasm cannot be loaded: .* as sha1 in the option `modules`\)\n$/,
    );
  }
});

test("a worker that has a location, as in Deno, still sends git's User-Agent", async (t) => {
  const { url, log } = await serve(t, repository);
  await node(`
    globalThis.location = new URL("file:///worker.js");
    await (await import("gitpack")).fetchPack("${url}", "v1");`);
  assert.deepEqual(
    log.map(({ request }) => request.headers["user-agent"]?.slice(0, 4)),
    Array(3).fill("git/"),
  );
});

test("the README's examples run", async (t) => {
  const repository = history("sha1");
  repository.git(["repack", "-adq"]);
  repository.git(["config", "uploadpack.allowFilter", "true"]);
  const { url } = await serve(t, repository);
  cpSync(repository.bundle("main"), join(app, "project.bundle"));
  cpSync(repository.importedPack(), join(app, "project.pack"));
  cpSync(repository.importedPack().replace(/pack$/, "idx"), join(app, "project.idx"));
  const outputs = [];
  for (const example of blocks(readme)) {
    const local = example
      .replace("https://git.example.com/project.git", url)
      .replace("https://static.example.com/project.git", hosted(repository));
    outputs.push(await node(local));
  }
  const listing = repository.git(["ls-tree", "-z", "--name-only", "main"]).toString();
  const names = `${inspect(listing.split("\0").slice(0, -1))}\n`;
  const count = `${repository.text("rev-list", "--objects", "--count", "main")}\n`;
  const stored = `${lines(repository, "cat-file", "--batch-all-objects", "--batch-check").length}\n`;
  const head = `${repository.text("rev-parse", "main")}\n`;
  const log = `${repository.text("log", "--format=%H %an", "main", "--", "src")}\n`;
  const text = "Release 29\n\n";
  repository.git(["fetch", join(app, "change.bundle"), "new:new"]);
  const made = `${repository.text("rev-parse", "new")}\n`;
  const fetched = `${text}nothing new\n`;
  assert.deepEqual(outputs, [text + log, "", made, names, stored, fetched, head, text, count]);
});
