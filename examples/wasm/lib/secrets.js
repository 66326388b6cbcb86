// Keeps a login out of errors. A server or the caller's `fetch` may repeat one, whole or in part.

import { decoder } from "./bytes.js";

/** A word that has this many letters or digits of a secret in a row counts as repeating it. */
const RUN = 6;

/** As much of a server's own words as goes into a message. The library keeps a little more. */
export const WORDS = 150;

/** Each run of letters and digits in `text`; of a long run, each part of `RUN`. @param {string} text */
const runsOf = (text) =>
  (text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? []).flatMap((run) =>
    Array.from({ length: Math.max(run.length - RUN, 0) + 1 }, (_, at) => run.slice(at, at + RUN)),
  );

/** A name and a password, as bytes in a string. @param {string} base64 */
function basicLogin(base64) {
  try {
    return atob(base64).split(":");
  } catch {
    return [];
  }
}

/** The forms in which a header's value may come back. @param {[string, string]} header */
function formsOf([name, value]) {
  const credentials = name.endsWith("authorization") ? value.replace(/^\S+ +/, "") : value;
  const parts = [credentials, ...(/^basic /i.test(value) ? basicLogin(credentials) : [])];
  return parts.flatMap((latin1) => {
    const utf8 = decoder.decode(Uint8Array.from(latin1, (it) => it.charCodeAt(0)));
    return [latin1, utf8, encodeURIComponent(utf8)];
  });
}

export class Secrets {
  #forms;
  #runs;

  /** @param {Headers} headers Any of the caller's may be a login. */
  constructor(headers) {
    const forms = [...headers].flatMap(formsOf);
    // A shorter one is part of too many words, and is known by its run alone.
    this.#forms = forms.filter(({ length }) => length > 3);
    this.#runs = new Set(forms.flatMap(runsOf));
  }

  /** `text`, with stars for each word that repeats a secret. @param {string} text */
  hide(text) {
    const starred = this.#forms.reduce((rest, form) => rest.replaceAll(form, "***"), text);
    // In a URL, the digits of an escape may stick to a secret.
    const repeats = (/** @type {string} */ word) =>
      runsOf(`${word} ${word.replace(/%../g, " ")}`).some((it) => this.#runs.has(it));
    return starred.replace(/[^\s/]+/g, (word) => (repeats(word) ? "***" : word));
  }

  /** The start of what a server has said. @param {Uint8Array} bytes */
  quote(bytes) {
    const text = decoder.decode(bytes.subarray(0, WORDS));
    // Too little of a word that was cut may be left to know it by.
    return this.hide(bytes.length > WORDS ? text.replace(/\S*$/, "…") : text.trim());
  }

  /**
   * An exception of `fetch` may hold the request or the reply. If there are secrets, this gives a
   * copy with only its name, its code, its message and that many levels of causes.
   * @param {unknown} error @returns {unknown}
   */
  cleanse(error, levels = 2) {
    if (this.#runs.size + this.#forms.length === 0) return error;
    const { name = "Error", message = error, code, cause } = Object(error);
    const options = cause && levels > 0 ? { cause: this.cleanse(cause, levels - 1) } : {};
    const copy = new Error(this.hide(String(message)), options);
    return Object.assign(copy, { name: String(name) }, typeof code === "string" && { code });
  }
}
