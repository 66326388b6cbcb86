// The packed tarball, installed in an app outside the checkout.

import { execFile } from "node:child_process";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import { work } from "./fixtures.js";

export const home = fileURLToPath(new URL("..", import.meta.url));
export const app = join(work, "app");
export const installed = join(app, "node_modules/gitpack");

/** @param {string} program @param {string[]} args */
export const run = async (program, args, cwd = app) =>
  (await promisify(execFile)(program, args, { cwd, maxBuffer: 1 << 26 })).stdout;

/** @param {string} source A module, which runs in the app. @param {string[]} flags */
export function node(source, ...flags) {
  writeFileSync(join(app, "script.js"), source);
  return run(process.execPath, [...flags, "script.js"]);
}

cpSync(join(home, "test/app"), app, { recursive: true });
writeFileSync(join(app, "package.json"), '{"type": "module"}');
const tarball = (await run("npm", ["pack", "--silent", "--pack-destination", work], home)).trim();
await run("npm", ["install", "--offline", "--no-audit", join(work, tarball)]);

export const readme = readFileSync(join(installed, "README.md"), "utf8");

/** The samples in a text. @param {string} text */
export const blocks = (text, language = "js") =>
  Array.from(text.matchAll(new RegExp("```" + language + "\n(.*?)```", "gs")), (it) => it[1]);
