// The page in Chromium, with a Git server and with a repository's plain files.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { Repository, history } from "./fixtures.js";
import { listen, serve } from "./git-server.js";
import { lines } from "./judge.js";
import { hosted } from "./nginx.js";
import { saved, shows, site, texts, visit } from "./site.js";

/** @param {import("playwright-core").Page} page @param {string} url */
async function enter(page, url) {
  await page.fill("#url", url);
  await page.press("#url", "Enter");
}

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  const served = history(format);
  served.git(["update-server-info"]);

  test(`${format}: a Git server's URL shows a ref, which can be saved, or what CORS needs`, async (t) => {
    const open = await serve(t, served, { cors: "content-type, git-protocol, authorization" });
    const page = await visit(t);
    await enter(page, (await serve(t, served)).url);
    await shows(page, "#error-cause", `Access-Control-Allow-Origin: ${new URL(site).origin}`);
    await shows(page, "#error-hint", "open a bundle of it");

    await page.fill("#ref", "v1");
    await page.selectOption("#depth", "Infinity");
    await enter(page, open.url.replace("//", "//user:secret@"));
    await shows(page, "#content", served.text("cat-file", "blob", "v1:README.md"));
    assert.equal(await page.textContent("#name"), open.url.replace("http://", ""));
    assert.ok(await page.isHidden("#error"));
    const clone = new Repository(format, []);
    writeFileSync(join(clone.dir, "saved.bundle"), await saved(page, "#save-bundle"));
    clone.git(["fetch", "saved.bundle", "tag", "v1"]);
    assert.equal(clone.text("rev-list", "v1"), served.text("rev-list", "v1"));
  });

  test(`${format}: a hosted repository shows its files, and a file's history`, async (t) => {
    const page = await visit(t);
    await enter(page, hosted(served, "cors"));
    await shows(page, "#content", "Release 29");
    assert.deepEqual(await texts(page, "#commit option"), ["HEAD", "main", "v1"]);
    for (const name of ["src", "deep", "log.txt"]) await page.click(`#entries [title="${name}"]`);
    await shows(page, "#file-name", "log.txt");
    await page.click("#file-history");
    await page.click("#log-more");
    await shows(page, "#log", "Release 0");
    const log = lines(served, "log", "--format=%h", "--abbrev=7", "--", "src/deep/log.txt");
    assert.deepEqual(await texts(page, "#log code"), log);

    const old = served.git(["cat-file", "blob", `${log[25]}:src/deep/log.txt`]);
    await page.click(`#log >> text=${log[25]}`);
    await shows(page, "#about", log[25]);
    await shows(page, "#file-name", "log.txt");
    assert.deepEqual(await saved(page, "#save-file"), old);
  });
}

test("each way in which a URL fails has its cause", async (t) => {
  const page = await visit(t);
  const empty = new Repository("sha1", []);
  empty.git(["update-server-info"]);
  const failing = await listen(t, (request, response) => {
    response
      .setHeader("Access-Control-Allow-Origin", "*")
      .setHeader("Access-Control-Allow-Headers", "*");
    response.writeHead(request.method === "OPTIONS" ? 200 : 500).end();
  });
  for (const [url, cause, hint] of [
    [failing, /status 500$/, /fault of its own/],
    [
      await listen(t, (request) => request.destroy()),
      /^the connection .* failed/,
      /broke the connection/,
    ],
    [(await serve(t, empty, { cors: "*" })).url, /^HEAD .* the repository is empty/, /^$/],
    [hosted(empty, "cors"), /^HEAD .* is empty/, /^$/],
    [`${hosted(empty, "cors")}-none`, /status 404$/, /no repository at this URL/],
    [failing.replace("http://127.0.0.1", "localhost"), /must start with https:/, /^$/],
  ]) {
    await enter(page, String(url));
    await shows(page, "#error-title", String(url).replace("http://", ""));
    assert.match(String(await page.textContent("#error-cause")), RegExp(cause));
    assert.match(String(await page.textContent("#error-hint")), RegExp(hint));
  }
});
