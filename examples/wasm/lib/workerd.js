// The package's entry for Cloudflare's workerd, which compiles only the modules that code imports.

import { entryPoints } from "./entry-points.js";
import fetch from "./fetch.wasm";
import historySha1 from "./history-sha1.wasm";
import historySha256 from "./history-sha256.wasm";
import reftable from "./reftable.wasm";
import repositorySha1 from "./repository-sha1.wasm";
import repositorySha256 from "./repository-sha256.wasm";
import sha1 from "./sha1.wasm";
import sha1dc from "./sha1dc.wasm";
import sha256 from "./sha256.wasm";
import writerSha1 from "./writer-sha1.wasm";
import writerSha256 from "./writer-sha256.wasm";

export { blobSource } from "./blob-source.js";
export { GitpackError } from "./error.js";
export { Pack } from "./pack.js";
export { Repository } from "./repository/repository.js";

export const { open, fetchPack, openRepository } = entryPoints({
  sha1,
  sha256,
  fetch,
  sha1dc,
  reftable,
  repositorySha1,
  repositorySha256,
  historySha1,
  historySha256,
  writerSha1,
  writerSha256,
});
