// What comes before a bundle's pack. The modules read it: see `bundle` in src/reader/mod.rs.

import { ID_LENGTH, decoder, encoder } from "./bytes.js";
import { hasCode } from "./error.js";
import { Instance } from "./instance.js";
import { load } from "./modules.js";
import { Rows } from "./rows.js";
import { bytesOf } from "./source.js";

/** @import {ObjectFormat} from "./bytes.js" */
/** @import {Settings} from "./reader.js" */
/** @import {Source} from "./source.js" */

/**
 * @typedef {object} Header
 * @property {ObjectFormat} format
 * @property {string[]} prerequisites
 * @property {{name: string, id: string}[]} refs
 * @property {Uint8Array} bytes
 */

/** How git begins a bundle. */
const FRONT = { sha1: "# v2 git bundle\n", sha256: "# v3 git bundle\n@object-format=sha256\n" };

/**
 * The header of `source`, unless that is no bundle and may be a pack.
 * @param {Source} source @param {Pick<Settings, "objectFormat" | "modules">} settings
 */
export async function readHeader(source, { objectFormat, modules }) {
  const front = decoder.decode(bytesOf(source, FRONT.sha256.length, "pack"));
  if (!front.startsWith("#")) return undefined;

  /** @param {ObjectFormat} format @returns {Promise<Header>} */
  async function readAs(format) {
    const instance = await Instance.create(await load(modules, format), { source, file: "bundle" });
    const rows = new Rows(instance.call("bundle", [], source.size), ID_LENGTH[format]);
    const [first, ...others] = rows.named();
    const lines = others.map((row) => ({ name: decoder.decode(rows.name(row)), id: rows.id(row) }));
    return {
      format,
      prerequisites: lines.filter(({ name }) => !name).map(({ id }) => id),
      refs: lines.filter(({ name }) => name),
      bytes: bytesOf(source, rows.number(first, 1), "bundle"),
    };
  }

  if (objectFormat) return readAs(objectFormat);
  // The front only spares the loading of a module that would refuse the header.
  const likely = front === FRONT.sha256 ? "sha256" : "sha1";
  return readAs(likely).catch((error) => {
    if (!hasCode(error, "object-format")) throw error;
    return readAs(likely === "sha1" ? "sha256" : "sha1");
  });
}

/** @param {Omit<Header, "bytes">} contents @returns {Header} */
export function writeHeader(contents) {
  const { format, prerequisites, refs } = contents;
  const lines = [
    ...prerequisites.map((id) => `-${id}\n`),
    ...refs.map(({ name, id }) => `${id} ${name}\n`),
  ];
  return { ...contents, bytes: encoder.encode(`${FRONT[format]}${lines.join("")}\n`) };
}
