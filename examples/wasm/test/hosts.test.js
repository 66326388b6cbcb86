// The installed package against nginx, in Node.js, Chromium, Firefox and Cloudflare's workerd.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { browser } from "./browser.js";
import { MIB, flipped, work } from "./fixtures.js";
import { listen, serve } from "./git-server.js";
import { app, home, installed, node } from "./installed.js";
import { changesOf, commitsOf, lines, tangled } from "./judge.js";
import { freePort, hosted, listening } from "./nginx.js";

/** @import {TestContext} from "node:test" */
/** @import {Input, tour} from "./app/tour.js" */

/** @typedef {Awaited<ReturnType<typeof tour>>} Result */
/** @typedef {(t: TestContext, inputs: Input[]) => Promise<Result[]>} Host */

/** Runs a program until the test ends. @param {TestContext} t @param {string} program @param {string[]} args */
function start(t, program, args, env = process.env) {
  const child = spawn(program, args, { cwd: app, env, stdio: ["ignore", "ignore", "pipe"] });
  const ended = Promise.all([text(child.stderr), once(child, "exit")]);
  t.after(() => (child.kill(), ended));
  return { child, failed: ended.then(([words]) => assert.fail(`${program} has ended: ${words}`)) };
}

/** Serves the inputs to app/tour.html, and takes its results. @param {TestContext} t @param {Input[]} inputs */
async function judge(t, inputs) {
  /** @type {(results: Result[]) => void} */
  let report;
  /** @type {Promise<Result[]>} */
  const results = new Promise((resolve) => (report = resolve));
  const url = await listen(t, async (request, response) => {
    if (request.method === "POST") report(JSON.parse(await text(request)));
    response.setHeader("Access-Control-Allow-Origin", "*").end(JSON.stringify(inputs));
  });
  // Under another name nginx is another origin, so the rules of CORS apply.
  const site = hosted({ dir: app }).replace("127.0.0.1", "localhost");
  return { page: `${site}/tour.html?judge=${url}`, results };
}

/** @type {Record<string, Host>} */
const HOSTS = {
  "Node.js": async (_, inputs) =>
    JSON.parse(
      await node(`
        import * as gitpack from "gitpack";
        import { tour } from "./tour.js";
        const results = ${JSON.stringify(inputs)}.map((input) => tour(gitpack, input));
        console.log(JSON.stringify(await Promise.all(results)));`),
    ),

  async Chromium(t, inputs) {
    const { page, results } = await judge(t, inputs);
    const tab = await browser.newPage();
    t.after(() => tab.close());
    await tab.goto(page);
    return results;
  },

  async Firefox(t, inputs) {
    const { page, results } = await judge(t, inputs);
    // Whatever Firefox would send to its makers ends at this proxy. Loopback never goes by one.
    const proxy = new URL(await listen(t, (request) => request.destroy()));
    const settings = {
      "network.proxy.type": 1,
      "network.proxy.http": proxy.hostname,
      "network.proxy.http_port": Number(proxy.port),
      "network.proxy.ssl": proxy.hostname,
      "network.proxy.ssl_port": Number(proxy.port),
      "network.proxy.allow_bypass": false,
      "network.proxy.failover_direct": false,
      "network.captive-portal-service.enabled": false,
      "network.connectivity-service.enabled": false,
      "network.dns.disablePrefetch": true,
      "network.trr.mode": 5,
      "datareporting.policy.dataSubmissionEnabled": false,
      "browser.newtab.preload": false,
      "dom.ipc.processPrelaunch.enabled": false,
    };
    const profile = mkdtempSync(join(work, "firefox-"));
    const lines = Object.entries(settings).map(
      (it) => `user_pref(${JSON.stringify(it).slice(1, -1)});`,
    );
    writeFileSync(join(profile, "user.js"), lines.join("\n"));
    const args = ["--headless", "--no-remote", "--profile", profile, page];
    const env = { PATH: process.env.PATH, HOME: profile };
    return Promise.race([
      results,
      start(t, process.env.FIREFOX || "firefox-esr", args, env).failed,
    ]);
  },

  async workerd(t, inputs) {
    // What a bundler for Workers takes for the package.
    const entry = await node('console.log(import.meta.resolve("gitpack"))', "--conditions=workerd");
    writeFileSync(
      join(app, "edge.js"),
      `import * as gitpack from "./${relative(app, fileURLToPath(entry.trim()))}";
      import { tour } from "./tour.js";
      export default {
        async fetch(request) {
          const result = tour(gitpack, await request.json());
          return Response.json(await result.catch((error) => error.stack));
        },
      };`,
    );
    const own = readdirSync(join(installed, "lib"), { recursive: true, encoding: "utf8" })
      .filter((name) => /\.(js|wasm)$/.test(name) && name !== "node-files.js")
      .map((name) => `node_modules/gitpack/lib/${name}`);
    const modules = ["edge.js", "tour.js", ...own].map(
      (name) =>
        `(name = "${name}", ${name.endsWith("js") ? "esModule" : "wasm"} = embed "${name}")`,
    );
    const port = await freePort();
    writeFileSync(
      join(app, "edge.capnp"),
      `using Workerd = import "/workerd/workerd.capnp";
      const config :Workerd.Config = (
        services = [
          (name = "edge", worker = (modules = [${modules}], compatibilityDate = "2024-09-23")),
          (name = "internet", network = (allow = ["local"])),
        ],
        sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "edge")],
      );`,
    );
    const program = join(
      home,
      "node_modules/@cloudflare",
      `workerd-linux-${process.arch.replace("x", "")}`,
    );
    const { child, failed } = start(t, join(program, "bin/workerd"), ["serve", "edge.capnp"]);
    await listening(child, port).catch(() => failed);
    const ask = (/** @type {Input} */ input) =>
      fetch(`http://127.0.0.1:${port}`, { method: "POST", body: JSON.stringify(input) });
    const results = Promise.all(inputs.map(async (input) => (await ask(input)).json()));
    return Promise.race([results, failed]);
  },
};

/** @param {Buffer} bytes */
const digest = (bytes) => Array.from(createHash("sha256").update(bytes).digest());

const author = { name: "Ann", email: "ann@example.com", time: 1_800_000_000, offset: 60 };
const files = { "src/new.c": "New\n", "README.md": null };
const draft = { parent: "main", ref: "refs/heads/made", author, message: "Made", files };

const cases = /** @type {const} */ (["sha1", "sha256"]).map((format) => {
  const repository = tangled(format);
  const path = repository.importedPack();
  const large = randomBytes(2 * MIB);
  repository.add([{ message: "Large", files: { base: large, large: flipped(large, MIB) } }]);
  repository.git(["tag", "fix", "main~2"]);
  repository.git(["pack-refs"]);
  repository.git(["commit-graph", "write", "--reachable", "--changed-paths"]);
  repository.git(["update-server-info"]);
  repository.git(["config", "uploadpack.allowFilter", "true"]);
  const blob = (/** @type {string} */ name) => digest(repository.git(["cat-file", "blob", name]));
  const expected = {
    names: [
      ...lines(repository, "rev-parse", "v1", "fix"),
      lines(repository, "ls-tree", "--object-only", "main:src")[0],
    ],
    large: blob("main:large"),
    readmes: Array(3).fill(blob("main:README.md")),
    tagged: blob("v1:README.md"),
    idx: digest(readFileSync(path.replace(/pack$/, "idx"))),
    log: commitsOf(repository, "main", "--", "src/net"),
    changes: changesOf(repository, "v1", "main").map(({ path }) => path),
    bases: lines(repository, "merge-base", "--all", "main", "next"),
    missing: "not-found",
  };
  // Under SHA-256 a page is not shown the sizes of files, as many servers have it.
  const files = hosted(repository, format === "sha1" ? "cors" : "cors-without-sizes");
  return { repository, expected, files, pack: relative(repository.dir, path).slice(0, -5) };
});

for (const [name, host] of Object.entries(HOSTS)) {
  test(`${name} gives git's answers under both hashes`, async (t) => {
    const inputs = [];
    for (const { repository, files, pack } of cases) {
      const { url } = await serve(t, repository, { cors: "content-type, git-protocol" });
      inputs.push({ files, smart: url, pack, draft });
    }
    const results = await host(t, inputs);
    cases.forEach(({ repository, expected }, at) => {
      assert.equal(typeof results[at], "object", String(results[at]));
      const { made, ...answers } = results[at];
      assert.deepEqual(answers, expected);
      writeFileSync(join(repository.dir, "made.bundle"), Uint8Array.from(made.bundle));
      repository.git(["-c", "transfer.fsckObjects=true", "fetch", "made.bundle", "made"]);
      const changes = changesOf(repository, "main", made.id).map(({ path }) => path);
      assert.deepEqual(changes, ["README.md", "src/new.c"]);
    });
  });
}
