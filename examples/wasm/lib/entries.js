// A pack's entries, from the reply of `objects` in src/pack/mod.rs.

import { GitpackError } from "./error.js";
import { KINDS } from "./replies.js";

/** @import {PackObject} from "../gitpack.js" */
/** @import {Rows} from "./rows.js" */

/**
 * @param {Rows} rows @param {number} count @param {number} end Of the last entry.
 * @returns {Generator<PackObject, void>}
 */
export function* entriesOf(rows, count, end) {
  const listed = Float64Array.from({ length: count }, (_, at) => rows.at(at).number(2));
  const order = Uint32Array.from(listed.keys()).sort((a, b) => listed[a] - listed[b]);
  const row = (/** @type {number} */ rank) => rows.at(order[rank]);
  const offset = (/** @type {number} */ rank) => (rank < count ? listed[order[rank]] : end);

  /** @param {number} rank */
  function baseOf(rank) {
    const base = row(rank).number(3);
    let low = 0;
    let high = count;
    while (high - low > 1) {
      const middle = (low + high) >>> 1;
      if (offset(middle) > base) high = middle;
      else low = middle;
    }
    return low;
  }

  // A delta has its base's kind, and that base may come later.
  const kinds = Uint8Array.from(order, (at) => rows.at(at).number(0));
  const depths = new Uint32Array(count);
  for (let rank = 0; rank < count; rank++) {
    const chain = [];
    let known = rank;
    for (; kinds[known] === 0; known = baseOf(known)) {
      // Only indexing rules this out, and a pack that came with its `.idx` has had none.
      if (chain.push(known) <= count) continue;
      const message = `pack offset ${offset(rank)}: the delta depends on itself`;
      throw new GitpackError(message, { code: "corrupt", offset: offset(rank) });
    }
    chain.reverse().forEach((delta, below) => {
      kinds[delta] = kinds[known];
      depths[delta] = depths[known] + below + 1;
    });
    yield {
      id: row(rank).id,
      kind: KINDS[kinds[rank] - 1],
      size: row(rank).number(1),
      packedSize: offset(rank + 1) - offset(rank),
      offset: offset(rank),
      depth: depths[rank],
    };
  }
}
