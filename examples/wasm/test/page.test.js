// The page in Chromium, with files.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";

import { MIB, Repository, TAG_NAME, flipped, history } from "./fixtures.js";
import { lines, tangled } from "./judge.js";
import { drop, pageTest, saved, shows, texts } from "./site.js";

const repository = history("sha1");
const good = repository.pack("--no-reuse-delta", "--delta-base-offset");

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

pageTest(
  "a bad file gets its cause, a good one opens after it, and that stays open",
  async (page) => {
    const bytes = readFileSync(good.path);
    await drop(page, "damaged.pack", flipped(bytes, 60));
    await shows(page, "#error-cause", "pack offset 12: ");
    await drop(page, "cut.pack", bytes.subarray(0, 5000));
    await shows(page, "#error-cause", "pack offset 5000: the input is truncated");
    await drop(page, "pack.idx", good.idx);
    await shows(page, "#error-hint", "not a pack or a bundle");
    await drop(page, "empty.pack", Buffer.alloc(0));
    await shows(page, "#error-cause", "the file is empty");
    const wide = readFileSync(history("sha256").bundle("--all"));
    await drop(page, "cut.bundle", wide.subarray(wide.indexOf("PACK"), -7));
    await shows(page, "#error-hint", "ends too early");
    assert.ok(await page.isHidden("#result"));
    await drop(page, "wide.bundle", wide);
    await shows(page, "#identity", "SHA-256 bundle");
    assert.ok(await page.isHidden("#error"));
    await drop(page, "pack.idx", good.idx);
    await shows(page, "#error-hint", "not a pack or a bundle");
    await page.click("#entries >> text=src");
    await shows(page, "#entries", "deep");
    await drop(page, "none.pack", repository.git(["pack-objects", "-q", "--stdout"]));
    await shows(page, "#about", "no commit");
  },
);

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

pageTest(
  "200,000 objects show progress, can be cancelled, which keeps what is open, and make a small page",
  async (page) => {
    const files = Array.from({ length: 200_000 }, (_, at) => [
      `${100 + (at % 400)}/${at}`,
      `${at}`,
    ]);
    const many = new Repository("sha1", [{ message: "Many", files: Object.fromEntries(files) }], 0);
    const path = many.importedPack();
    await page.click("#sample");
    await shows(page, "#name", "sample.bundle");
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
    await shows(page, "#name", "sample.bundle");
    await page.click("#entries >> text=config");
    await shows(page, "#entries", "station.toml");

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
  },
);

pageTest(
  "the commits are the 200 that git lists first, wherever they lie in the pack",
  async (page) => {
    const many = tangled("sha1", 1500);
    const ids = lines(many, "rev-list", "--all", "--objects", "--no-object-names");
    await drop(
      page,
      "sorted.pack",
      many.git(["pack-objects", "-q", "--stdout"], `${ids.sort().join("\n")}\n`),
    );
    await shows(page, "#commit", "Change");
    const listed = await page
      .locator("#commit option")
      .evaluateAll((all) => all.map((it) => it.getAttribute("value")));
    assert.deepEqual(listed, lines(many, "rev-list", "--all", "-200"));
  },
);

pageTest("branches and tags come before other refs, and the field takes any name", async (page) => {
  const many = tangled("sha1", 30);
  const made = Array.from(
    { length: 1200 },
    (_, at) => `create refs/pull/${at}/head main~${at % 7}\n`,
  );
  many.git(["update-ref", "--stdin"], made.join(""));
  await page.setInputFiles("#file", many.bundle("--all"));
  await shows(page, "#about", "Change");
  assert.deepEqual((await texts(page, "#commit option")).slice(0, 5), [
    "HEAD",
    "fix/one",
    "main",
    "next",
    "v1",
  ]);
  for (const name of ["pull/999/head", many.text("rev-parse", "--short", "main~8")]) {
    await page.fill("#wanted", name);
    await page.press("#wanted", "Enter");
    const date = "--date=format:%Y-%m-%d %H:%M %z";
    await shows(
      page,
      "#about",
      many.text("log", "-1", date, "--format=%s · %an · %ad · committed by %cn · %cd", name),
    );
  }
  await page.fill("#wanted", "none");
  await page.press("#wanted", "Enter");
  await shows(page, "#about", "no ref is named none");

  await page.click("#entries >> text=README.md");
  await page.click("#file-history");
  await shows(page, "#log", "Change");
  const log = lines(many, "log", "--format=%h", "--abbrev=7", "main~8", "--", "README.md");
  assert.deepEqual(await texts(page, "#log code"), log);
});

pageTest(
  "a double click opens one directory, and a narrow page shows a path's end",
  async (page) => {
    const path = "first/second/a-directory-with-a-long-name/and-another-one-like-it/the-end.txt";
    const deep = new Repository("sha1", [{ message: "One", files: { [path]: randomBytes(999) } }]);
    await page.setViewportSize({ width: 390, height: 800 });
    await page.setInputFiles("#file", deep.bundle("main"));
    await page.click("#entries button");
    await shows(page, "#entries", "second");
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
    for (const name of path.split("/").slice(1)) await page.click(`#entries >> text=${name}`);
    for (const selector of ["#file-name", "#largest .path"]) {
      await shows(page, selector, path);
      const sticksOut = await page
        .locator(selector)
        .first()
        .evaluate((box) => {
          const [outer, inner] = [box, box.children[0]].map((it) => it.getBoundingClientRect());
          return { start: inner.left < outer.left - 1, end: inner.right > outer.right + 1 };
        });
      assert.deepEqual(sticksOut, { start: true, end: false });
    }
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);
  },
);

pageTest("a file that has gone cannot be read, and a later save ends the error", async (page) => {
  // The page keeps the last 32 MiB that it has read.
  const large = Array.from({ length: 40 }, (_, at) => [`z/${at}`, randomBytes(MIB)]);
  const files = Object.fromEntries([["a", randomBytes(3 * MIB)], ...large]);
  const path = new Repository("sha1", [{ message: "One", files }], 0).importedPack();
  await page.setInputFiles("#file", path);
  await shows(page, "#largest", "z/");
  rmSync(path);
  await page.click('#entries [title="a"]');
  await shows(page, "#content-note", "cannot be read");
  await page.click("#save-file");
  await shows(page, "#error-title", "Cannot save a");
  assert.deepEqual(await saved(page, "#save-idx"), readFileSync(path.replace(/pack$/, "idx")));
  assert.ok(await page.isHidden("#error"));
});
