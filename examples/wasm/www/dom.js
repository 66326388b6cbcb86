// Making elements and text. Whatever comes from a pack goes in as a text node, never as markup.

/**
 * The page's element with this id.
 * @template {Element} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 */
export function byId(id, type) {
  const found = /** @type {Element | null} */ (document.getElementById(id));
  const expected = /** @type {Function} */ (type ?? HTMLElement);
  if (!(found instanceof expected)) throw new Error(`the page has no #${id}`);
  return /** @type {T} */ (found);
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Partial<Omit<HTMLElementTagNameMap[K], "innerHTML" | "outerHTML">>} properties
 * @param {(Node | string)[]} children
 */
export function element(tag, properties, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, properties);
  made.append(...children);
  return made;
}

/**
 * A name or a line from a pack, with the characters spelt out that would hide or reorder others.
 * @param {string} text
 */
export function visible(text) {
  const cut = text.length > 1000 ? `${text.slice(0, 1000)}…` : text;
  const hidden = /[\p{Cc}\p{Bidi_Control}]/gu;
  return cut.replace(hidden, (it) => `\\u{${it.charCodeAt(0).toString(16)}}`);
}

/** @param {string} text */
export const foreign = (text) => element("bdi", {}, visible(text));

/** @param {number} number */
export const count = (number) => number.toLocaleString("en");

/** @param {number} size */
export function bytes(size) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  let unit = 0;
  for (; size >= 999.5 && unit < units.length - 1; unit++) size /= 1024;
  return `${size.toFixed(unit === 0 || size >= 99.95 ? 0 : 1)} ${units[unit]}`;
}

/** @param {number} seconds Since 1970. */
export function day(seconds) {
  const date = new Date(seconds * 1000);
  return Number.isNaN(date.getTime()) ? "no date" : date.toISOString().split("T")[0];
}

/** Hands bytes to the user as a download. @param {string} name @param {Uint8Array<ArrayBuffer>} content */
export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  element("a", { href, download: visible(name) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
