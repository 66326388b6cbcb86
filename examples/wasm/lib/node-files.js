// For `file:` URLs, which `fetch` in Node.js does not take. The field `browser` of package.json
// leaves this out of a bundle for browsers.

export { closeSync, fstatSync, openSync, readFileSync, readSync, readdirSync } from "node:fs";
export { fileURLToPath } from "node:url";
