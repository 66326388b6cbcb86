// The package's entry. gitpack.d.ts describes it.

import { entryPoints } from "./entry-points.js";

export { blobSource } from "./blob-source.js";
export { GitpackError } from "./error.js";
export { Pack } from "./pack.js";
export { Repository } from "./repository/repository.js";

// Bundlers find the files by just this form. Without `import.meta.url`, only a call fails.
export const { open, fetchPack, openRepository } = entryPoints({
  sha1: () => new URL("./sha1.wasm", import.meta.url),
  sha256: () => new URL("./sha256.wasm", import.meta.url),
  fetch: () => new URL("./fetch.wasm", import.meta.url),
  sha1dc: () => new URL("./sha1dc.wasm", import.meta.url),
  reftable: () => new URL("./reftable.wasm", import.meta.url),
  repositorySha1: () => new URL("./repository-sha1.wasm", import.meta.url),
  repositorySha256: () => new URL("./repository-sha256.wasm", import.meta.url),
  historySha1: () => new URL("./history-sha1.wasm", import.meta.url),
  historySha256: () => new URL("./history-sha256.wasm", import.meta.url),
  writerSha1: () => new URL("./writer-sha1.wasm", import.meta.url),
  writerSha256: () => new URL("./writer-sha256.wasm", import.meta.url),
});
