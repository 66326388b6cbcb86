// The replies of a module that consist of rows. src/lib.rs has their layout.

import { ID_LENGTH, decoder, hexOf } from "./bytes.js";

/** @import {ObjectFormat} from "../gitpack.js" */

export const ROW = 64;

class Row {
  #rows;
  #start;

  /** @param {Rows} rows @param {number} start */
  constructor(rows, start) {
    this.#rows = rows;
    this.#start = start;
  }

  /** @param {0 | 1 | 2 | 3} field */
  number(field) {
    return this.#rows.view.getFloat64(this.#start + 8 * field, true);
  }

  get id() {
    const start = this.#start + 32;
    return hexOf(this.#rows.bytes, start, start + this.#rows.idLength);
  }

  get rawName() {
    const start = this.#start + ROW;
    return this.#rows.bytes.subarray(start, start + this.number(0));
  }

  get name() {
    return decoder.decode(this.rawName);
  }
}

export class Rows {
  /** @param {Uint8Array} bytes @param {ObjectFormat} format */
  constructor(bytes, format) {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.idLength = ID_LENGTH[format];
  }

  /** One of the rows of a reply in which they have no names. @param {number} index */
  at(index) {
    return new Row(this, index * ROW);
  }

  /** The rows in turn. The first number of each but the last must be the length of its name. */
  *[Symbol.iterator]() {
    for (let start = 0; start < this.bytes.length;) {
      const row = new Row(this, start);
      yield row;
      start += ROW + row.number(0);
    }
  }
}
