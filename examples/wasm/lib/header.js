// What comes before a bundle's pack. The modules read and write it: see `bundle` in src/pack/mod.rs,
// and `header` in src/fetch.rs.

import { decoder } from "./bytes.js";
import { hasCode } from "./error.js";
import { Instance } from "./instance.js";
import { load } from "./modules.js";
import { Rows } from "./rows.js";
import { bytesOf, hostOf } from "./source.js";

/** @import {Modules, ObjectFormat, Source} from "../gitpack.js" */

/**
 * @typedef {object} Header
 * @property {ObjectFormat} format
 * @property {string[]} prerequisites
 * @property {{name: string, id: string}[]} refs
 * @property {string} [filter]
 * @property {Uint8Array} bytes
 */

/** How git begins a bundle of SHA-256. It only spares the loading of a module that would refuse one. */
const WIDE = "# v3 git bundle\n@object-format=sha256\n";

/**
 * The header of `source`, unless that is no bundle and may be a pack.
 * @param {Source} source @param {ObjectFormat | undefined} objectFormat @param {Modules} modules
 */
export async function readHeader(source, objectFormat, modules) {
  const front = decoder.decode(bytesOf(source, WIDE.length, "pack"));
  if (!front.startsWith("#")) return undefined;

  /** @param {ObjectFormat} format @returns {Promise<Header>} */
  async function readAs(format) {
    const instance = await Instance.create(await load(modules, format), hostOf({ bundle: source }));
    const [first, ...others] = new Rows(instance.call("bundle"), format);
    const lines = others.map(({ name, id }) => ({ name, id }));
    return {
      format,
      prerequisites: lines.filter(({ name }) => !name).map(({ id }) => id),
      refs: lines.filter(({ name }) => name),
      filter: first.name || undefined,
      bytes: bytesOf(source, first.number(1), "bundle"),
    };
  }

  if (objectFormat) return readAs(objectFormat);
  const likely = front === WIDE ? "sha256" : "sha1";
  return readAs(likely).catch((error) => {
    if (!hasCode(error, "object-format")) throw error;
    return readAs(likely === "sha1" ? "sha256" : "sha1");
  });
}

/**
 * @param {Omit<Header, "bytes">} contents With one ref.
 * @param {Modules} modules @returns {Promise<Header>}
 */
export async function writeHeader(contents, modules) {
  const { format, prerequisites, refs, filter = "" } = contents;
  const instance = await Instance.create(await load(modules, "fetch"));
  const args = [refs[0].name, refs[0].id, filter, prerequisites.join("\n")];
  return { ...contents, bytes: instance.call("header", args, format === "sha256") };
}
