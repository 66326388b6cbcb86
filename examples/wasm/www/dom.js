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

/** A person's date and time, by that person's clock. @param {{time: number, offset: number}} person */
export function when({ time, offset }) {
  const clock = new Date((time + 60 * offset) * 1000);
  if (Number.isNaN(clock.getTime())) return "no date";
  const zone = 100 * Math.trunc(Math.abs(offset) / 60) + (Math.abs(offset) % 60);
  const shown = clock.toISOString().replace("T", " ").slice(0, -":00.000Z".length);
  return `${shown} ${offset < 0 ? "-" : "+"}${String(zone).padStart(4, "0")}`;
}

/** Hands bytes to the user as a download. @param {string} name @param {Uint8Array<ArrayBuffer>} content */
export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  element("a", { href, download: visible(name) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
