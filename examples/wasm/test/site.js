// The page in Chromium, and what its tests do with it.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";

import { browser } from "./browser.js";

/** @import {Page} from "playwright-core" */

const server = spawn(process.execPath, [
  fileURLToPath(new URL("../server.js", import.meta.url)),
  "0",
]);
process.on("exit", () => server.kill());
export const site = String((await once(server.stdout, "data"))[0]).trim();

after(() => server.kill());

/**
 * A test on a fresh page, which must log no error and ask for nothing from elsewhere.
 * @param {string} name @param {(page: Page) => Promise<void>} body
 */
export function pageTest(name, body) {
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

/** A fresh page, for a test in which requests fail. @param {import("node:test").TestContext} t */
export async function visit(t) {
  const page = await browser.newPage();
  t.after(() => page.close());
  page.setDefaultTimeout(120_000);
  await page.goto(site);
  return page;
}

/** @param {Page} page @param {string} selector */
export const texts = (page, selector) => page.locator(selector).allTextContents();

/** @param {Page} page @param {string} selector @param {string} text */
export const shows = (page, selector, text) =>
  page.locator(selector, { hasText: text }).first().waitFor();

/** @param {Page} page @param {string} selector */
export async function saved(page, selector) {
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.press(selector, "Enter"),
  ]);
  return readFileSync(await download.path());
}

/** @param {Page} page @param {string} name @param {Buffer} bytes */
export async function drop(page, name, bytes) {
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
