// A pack that stands alone, from what a fetch has brought and the pack that it builds on. The writer
// makes it: see src/writer/update.rs.

import { Instance } from "./instance.js";
import { Workspace } from "./settings.js";
import { hostOf, toSource } from "./source.js";

/** @import {Pack} from "../gitpack.js" */
/** @import {Settings} from "./settings.js" */

/**
 * A pack of `id` with `depth` generations of commits, and nothing that only `previous` needed.
 * @param {Pick<Pack, "objectFormat" | "start" | "bytes" | "idx">} previous
 * @param {Uint8Array | undefined} thin @param {string} id @param {number} depth
 * @param {Settings} settings
 */
export async function update(previous, thin, id, depth, settings) {
  const pack = toSource(previous.bytes().subarray(previous.start));
  const download = toSource(thin ?? new Uint8Array());
  const host = hostOf({ pack, idx: toSource(previous.idx()), download });
  const workspace = new Workspace(settings, pack.size + download.size);
  for (;;) {
    const instance = await Instance.forRole(
      settings.modules,
      "writer",
      previous.objectFormat,
      host,
    );
    try {
      return instance.call("update", [id], workspace.size, Boolean(thin), depth);
    } catch (error) {
      workspace.grow(error);
    }
  }
}
