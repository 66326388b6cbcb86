// For `file:` URLs, which `fetch` in Node.js does not take. The field `browser` of package.json
// leaves this out of a bundle for browsers.

export { readFile } from "node:fs/promises";
