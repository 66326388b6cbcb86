// The page in Chromium.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";

import { browser } from "./browser.js";
import { Repository, TAG_NAME, flipped, history } from "./fixtures.js";
import { serve } from "./git-server.js";

/** @import {Page} from "playwright-core" */

const server = spawn(process.execPath, [
  fileURLToPath(new URL("../server.js", import.meta.url)),
  "0",
]);
process.on("exit", () => server.kill());
const site = String((await once(server.stdout, "data"))[0]).trim();

after(() => server.kill());

const repository = history("sha1");
const good = repository.pack("--no-reuse-delta", "--delta-base-offset");

/**
 * A test on a fresh page, which must log no error and ask for nothing from elsewhere.
 * @param {string} name @param {(page: Page) => Promise<void>} body
 */
function pageTest(name, body) {
  test(name, async (t) => {
    const page = await browser.newPage();
    t.after(() => page.close());
    page.setDefaultTimeout(120_000);
    /** @type {string[]} */
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
    page.on("request", (request) => request.url().includes(site) || faults.push(request.url()));
    await page.goto(site);
    await body(page);
    assert.deepEqual(faults, []);
  });
}

/** @param {Page} page @param {string} selector */
const texts = (page, selector) => page.locator(selector).allTextContents();

/** @param {Page} page @param {string} selector @param {string} text */
const shows = (page, selector, text) => page.locator(selector, { hasText: text }).first().waitFor();

/** @param {Page} page @param {string} selector */
async function saved(page, selector) {
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.press(selector, "Enter"),
  ]);
  return readFileSync(await download.path());
}

/** @param {Page} page @param {string} name @param {Buffer} bytes */
async function drop(page, name, bytes) {
  const dataTransfer = await page.evaluateHandle(
    ({ name, base64 }) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([Uint8Array.from(atob(base64), (it) => it.charCodeAt(0))], name));
      return transfer;
    },
    { name, base64: bytes.toString("base64") },
  );
  await page.dispatchEvent("body", "drop", { dataTransfer });
}

pageTest("the sample is opened and browsed by keyboard", async (page) => {
  /** @param {string[]} keys */
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press("Tab", "Tab", "Enter");
  await shows(page, "#content", "every 30 seconds");
  for (let tabs = 0; !(await page.locator("#entries :focus").count()); tabs++) {
    assert.ok(tabs < 30, "the tab key does not reach the files");
    await press("Tab");
  }
  await press("Enter");
  await shows(page, "#entries :focus", "calibration.csv");
  await press("ArrowDown", "Enter");
  await shows(page, "#content", "interval = 30");
  await press("Backspace");
  await shows(page, "#entries :focus", "config");
  await press("Shift+Tab", "Shift+Tab", "End");
  await shows(page, "#about", "Release 1");
  await shows(page, "#content", "every 10 seconds");
});

pageTest("a good pack shows git's figures, and saves git's index and files", async (page) => {
  await page.setInputFiles("#file", good.path);
  await shows(page, "#identity", good.checksum);
  const report = repository.text("verify-pack", "-v", good.path);
  const counts = ["commit", "tree", "blob", "tag"].map(
    (kind) => report.split(` ${kind} `).length - 1,
  );
  assert.deepEqual((await texts(page, "#kinds td:last-child")).map(Number), counts);
  const depths = await texts(page, "#depths td:last-child");
  assert.ok(
    report.includes(`non delta: ${depths[0]} objects\nchain length = 1: ${depths[1]} object`),
  );
  await shows(page, "#largest tr:first-child", "naïve.bin");

  assert.deepEqual(await saved(page, "#save-idx"), good.idx);
  const binary = repository.git(["cat-file", "blob", "main:naïve.bin"]);
  assert.deepEqual(await saved(page, "#largest tr:first-child button"), binary);
  await page.click("#entries >> text=naïve.bin");
  await shows(page, "#content-note", "binary");
  assert.deepEqual(await saved(page, "#save-file"), binary);

  await page.setViewportSize({ width: 360, height: 700 });
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
});

pageTest("a bad file gets its cause, and a good one opens after it", async (page) => {
  const bytes = readFileSync(good.path);
  await drop(page, "damaged.pack", flipped(bytes, 60));
  await shows(page, "#error-cause", "pack offset 12: ");
  await drop(page, "cut.pack", bytes.subarray(0, 5000));
  await shows(page, "#error-cause", "pack offset 5000: the input is truncated");
  await drop(page, "pack.idx", good.idx);
  await shows(page, "#error-hint", "not a pack or a bundle");
  assert.ok(await page.isHidden("#result"));
  await drop(page, "wide.bundle", readFileSync(history("sha256").bundle("--all")));
  await shows(page, "#identity", "SHA-256 bundle");
  assert.ok(await page.isHidden("#error"));
  await drop(page, "none.pack", repository.git(["pack-objects", "-q", "--stdout"]));
  await shows(page, "#about", "no commit");
});

pageTest("names, messages and content that look like HTML stay text", async (page) => {
  const [title, images] = [await page.title(), await page.locator("img").count()];
  await drop(page, TAG_NAME, Buffer.from(TAG_NAME));
  await shows(page, "#error-title", TAG_NAME);
  await drop(page, TAG_NAME, readFileSync(good.path));
  await page.locator("#entries button", { hasText: TAG_NAME }).click();
  for (const place of ["#name", "#about", "#commit", "#file-name", "#content"]) {
    await shows(page, place, TAG_NAME);
  }
  assert.deepEqual([await page.title(), await page.locator("img").count()], [title, images]);
  assert.equal(await page.locator("body script").count(), 0);
});

pageTest(
  "a login with a slash, and a name that would reorder text, are not shown raw",
  async (page) => {
    await page.fill("#url", "http://SE/CRET@127.0.0.1/unasked.git");
    await page.press("#url", "Enter");
    await shows(page, "#error-cause", "percent-encode");
    assert.equal(await page.textContent("#error-title"), "Cannot fetch 127.0.0.1/unasked.git");

    const wild = new Repository("sha1", [{ message: "\u202eOne", files: { "a\u202eb": "text" } }]);
    await drop(page, "\u202ea.bundle", readFileSync(wild.bundle("main")));
    await shows(page, "#largest", "a\\u{202e}b");
    assert.doesNotMatch(await page.content(), /\u202e/);
  },
);

pageTest("200,000 objects show progress, can be cancelled and make a small page", async (page) => {
  const files = Array.from({ length: 200_000 }, (_, at) => [`${100 + (at % 400)}/${at}`, `${at}`]);
  const many = new Repository("sha1", [{ message: "Many", files: Object.fromEntries(files) }], 0);
  const path = many.importedPack();
  // Pressed from within the page at the first report, so that the work cannot end before it.
  await page.evaluate(() => {
    const bar = /** @type {HTMLProgressElement} */ (document.querySelector("progress"));
    new MutationObserver((_, observer) => {
      if (bar.value === 0) return;
      observer.disconnect();
      document.getElementById("cancel")?.click();
    }).observe(bar, { attributes: true });
  });
  await page.setInputFiles("#file", path);
  await page.locator("#choose:focus").waitFor();
  await shows(page, "h2", "Look inside");

  const steps = await page.evaluateHandle(() => {
    const seen = new Set();
    const bar = /** @type {HTMLProgressElement} */ (document.querySelector("progress"));
    new MutationObserver(() => seen.add(bar.value)).observe(bar, { attributes: true });
    return seen;
  });
  await page.setInputFiles("#file", path);
  await shows(page, "#figures", "200,402");
  assert.ok((await steps.evaluate((seen) => seen.size)) > 50);
  assert.ok((await page.locator("*").count()) < 2000);
  await shows(page, "#entries-note", "250 of 400");
  await page.click("#more");
  await page.click('#entries [title="499"]');
  await page.click('#entries [title="100399"]');
  await shows(page, "#content", "100399");
});

for (const format of /** @type {const} */ (["sha1", "sha256"])) {
  test(`${format}: a repository's URL shows the files of a ref, or what CORS needs`, async (t) => {
    const served = history(format);
    const open = await serve(t, served, { cors: "content-type, git-protocol, authorization" });
    const closed = await serve(t, served);
    const page = await browser.newPage();
    t.after(() => page.close());
    await page.goto(site);
    await page.fill("#url", closed.url);
    await page.press("#url", "Enter");
    await shows(page, "#error-cause", `Access-Control-Allow-Origin: ${new URL(site).origin}`);
    await shows(page, "#error-hint", "open a bundle of it");

    await page.fill("#url", open.url.replace("//", "//user:secret@"));
    await page.fill("#ref", "v1");
    await page.click("#fetch");
    await shows(page, "#content", served.text("cat-file", "blob", "v1:README.md"));
    assert.equal(await page.textContent("#name"), open.url.replace("http://", ""));
    assert.ok(await page.isHidden("#error"));
  });
}
