// Text, ids and arrays of bytes.

export const encoder = new TextEncoder();
export const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export const ID_LENGTH = { sha1: 20, sha256: 32 };
export const MIB = 1024 * 1024;

const DIGITS = encoder.encode("0123456789abcdef");

/** @param {Uint8Array} bytes */
export function hexOf(bytes, start = 0, end = bytes.length) {
  const codes = [];
  for (let at = start; at < end; at++) codes.push(DIGITS[bytes[at] >> 4], DIGITS[bytes[at] & 15]);
  return String.fromCharCode(...codes);
}

/** Unlike `instanceof`, it also knows a value from a frame or a test's sandbox. @param {unknown} value */
const typeOf = (value) => Object.prototype.toString.call(value).slice(8, -1);

/** @param {unknown} value @returns {value is Uint8Array} */
export const isBytes = (value) => typeOf(value) === "Uint8Array";

/** @param {unknown} value @returns {value is ArrayBuffer} */
export const isBuffer = (value) => typeOf(value) === "ArrayBuffer";

/** @param {Uint8Array[]} pieces */
export function concat(pieces) {
  const whole = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, 0));
  pieces.reduce((at, piece) => (whole.set(piece, at), at + piece.length), 0);
  return whole;
}
