// Getting a module compiled, from wherever the host has it.

import { GitpackError, because } from "./error.js";

/** @import {ModuleSource, Modules, ObjectFormat} from "../gitpack.js" */

/** @typedef {"repository" | "history" | "writer"} Role */

/** @param {Role} role @param {ObjectFormat} format @returns {keyof Modules} */
export const moduleName = (role, format) => `${role}${format === "sha1" ? "Sha1" : "Sha256"}`;

/** @type {WeakMap<object, Promise<WebAssembly.Module>>} By their sources. */
const compiled = new WeakMap();

/** @param {ModuleSource} source @returns {Promise<WebAssembly.Module>} */
async function compile(source) {
  if (typeof source === "function") return compile(await source());
  if (typeof source === "string" || source instanceof URL) {
    if (String(source).startsWith("file:")) {
      const { readFileSync } = await import("./node-files.js");
      return compile(readFileSync(new URL(source)));
    }
    const response = await fetch(source);
    if (!response.ok) throw new Error(`${source}: status ${response.status}`);
    return compile(await response.arrayBuffer());
  }
  if (source instanceof WebAssembly.Module) return source;
  return WebAssembly.compile(source);
}

/**
 * The module of this name. A source is compiled once, unless that fails or it is a string.
 * @param {Modules} modules @param {keyof Modules} name
 */
export async function load(modules, name) {
  const source = modules[name];
  if (!source) throw new TypeError(`modules.${name} is missing`);
  const file = `${name.replace("Sha", "-sha")}.wasm`;
  const key = Object(source);
  const pending = compiled.get(key) ?? compile(source);
  compiled.set(key, pending);
  const module = await pending.catch((cause) => {
    compiled.delete(key);
    const advice = `pass it as ${name} in the option \`modules\``;
    const message = `${file} cannot be loaded${because(cause)} (${advice})`;
    throw new GitpackError(message, { code: "module" }, { cause });
  });
  if (!WebAssembly.Module.exports(module).some((it) => it.name === name)) {
    throw new TypeError(`modules.${name} is not gitpack's ${file}`);
  }
  return module;
}
