// The URL and the headers that a caller gives. Both may hold a login, so no error quotes them.

/** @typedef {Headers | Record<string, string | undefined> | [string, string][]} GivenHeaders */

/** @template T @param {() => T} parse @param {string} message In place of the platform's. */
function quietly(parse, message) {
  try {
    return parse();
  } catch {
    throw new TypeError(message);
  }
}

/**
 * The repository's URL without its login, which `fetch` refuses, and the headers with it.
 * @param {string | URL} address @param {GivenHeaders} [given]
 */
export function readAddress(address, given = {}) {
  const expected =
    "expected an http or https URL with no query; percent-encode any /, ?, # or @ in a login or a path";
  const url = quietly(() => new URL(address, globalThis.location?.href), expected);
  // After a slash in a login, the rest of that login is taken for the path.
  if (!/^https?:$/.test(url.protocol) || url.search || (url.pathname + url.hash).includes("@")) {
    throw new TypeError(expected);
  }

  const headers = new Headers();
  quietly(() => {
    for (const [name, value] of Symbol.iterator in given ? given : Object.entries(given)) {
      if (value !== undefined) headers.append(name, value);
    }
  }, "headers must be names and values, with only the characters that HTTP allows");
  if ((url.username || url.password) && !headers.has("Authorization")) {
    const byteOf = (/** @type {string} */ code) => String.fromCharCode(parseInt(code.slice(1), 16));
    const login = `${url.username}:${url.password}`.replace(/%[0-9a-f]{2}/gi, byteOf);
    headers.set("Authorization", `Basic ${btoa(login)}`);
  }
  return { base: url.origin + url.pathname.replace(/\/+$/, ""), headers };
}
