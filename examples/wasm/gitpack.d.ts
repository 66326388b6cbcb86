/**
 * Verifies a pack or a bundle in full, and indexes it. The work is done on the calling thread.
 * @param input It is read again later, and must not change.
 * @throws {GitpackError}
 */
export function open(input: Uint8Array | ArrayBuffer | Source, options?: Options): Promise<Pack>;

/**
 * Fetches one commit with all its files, and no history, over Git's smart HTTP.
 * @param ref A branch, a tag, a full name such as `refs/heads/main`, or a whole id. By default `HEAD`.
 *   A name that is both a branch and a tag is refused, unless `previous` has one of the two.
 * @throws {GitpackError} Or the signal's reason.
 */
export function fetchPack(
  url: string | URL,
  ref?: string,
  options?: FetchOptions,
): Promise<FetchedPack>;

/** A `File` or `Blob` as a source. It works only in a browser's worker, and caches up to 32 MiB. */
export function blobSource(blob: Blob): Source;

/** A file that is read on demand. */
export interface Source {
  size: number;
  /** Fills the front of `into` from `offset` on, and returns how many bytes it gave. It must not keep `into`. */
  read(into: Uint8Array, offset: number): number;
}

export type ObjectFormat = "sha1" | "sha256";
export type Kind = "commit" | "tree" | "blob" | "tag";

/** A compiled module, its bytes, or its URL. */
export type ModuleInput = WebAssembly.Module | BufferSource | URL | string;

/** A function is called when the module is first needed. */
export type ModuleSource = ModuleInput | (() => ModuleInput | Promise<ModuleInput>);

export interface CommonOptions {
  /** Bytes to work in at first: 8 MiB. */
  workspace?: number;
  /** Bytes that large objects may raise that to: 64 times the pack's size, but from 256 MiB to 1 GiB. */
  maxWorkspace?: number;
  /** In place of the package's own `sha1.wasm`, `sha256.wasm` and `fetch.wasm`. */
  modules?: { sha1?: ModuleSource; sha256?: ModuleSource; fetch?: ModuleSource };
}

export interface Options extends CommonOptions {
  /** Without it, a pack is tried as SHA-1 and then as SHA-256. */
  objectFormat?: ObjectFormat;
  /** Called for each thousandth of the work. It starts again with each try. */
  onProgress?: (done: number, total: number) => void;
}

export interface FetchOptions extends CommonOptions {
  /** An earlier result, or a bundle. Only what its `head` lacks is downloaded, and a branch or a tag in it stays that. */
  previous?: Pack;
  /** Sent with each request to the origin of the URL, and to no other. */
  headers?: Headers | Record<string, string | undefined> | [string, string][];
  /** Indexing does not yield, so during it only `onProgress` can abort. */
  signal?: AbortSignal;
  onProgress?: (progress: FetchProgress) => void;
  /** In place of the platform's `fetch`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** The largest pack to take from the server, in bytes: 1 GiB. */
  maxDownload?: number;
}

export interface FetchProgress {
  /** An update goes through `index` up to three times. */
  phase: "download" | "index";
  /** Bytes of the pack in `download`, and steps in `index`. */
  done: number;
  /** Not known in `download`. */
  total?: number;
}

export interface PackObject {
  id: string;
  kind: Kind;
  /** Of its content. */
  size: number;
  /** Of its entry in the pack. */
  packedSize: number;
  /** Where that entry starts. */
  offset: number;
  /** The number of deltas between it and a whole object. */
  depth: number;
}

export interface TreeEntry {
  id: string;
  /** 0o40000, 0o100644, 0o100755, 0o120000 or 0o160000. */
  mode: number;
  /** Decoded as UTF-8. It is not safe as a file name, nor as HTML. */
  name: string;
  rawName: Uint8Array;
}

/** A verified pack. Ids are in hex. Each method can throw a `GitpackError`, and the pack stays usable. */
export class Pack {
  private constructor();
  readonly objectFormat: ObjectFormat;
  /** The checksum that the pack ends with. */
  readonly checksum: string;
  /** The number of entries. */
  readonly count: number;
  /** Where the pack starts in `bytes()`: 0, unless that is a bundle. */
  readonly start: number;
  /** The commits that a bundle builds on. */
  readonly prerequisites: string[];
  /** A bundle's refs. */
  readonly refs: { name: string; id: string }[];
  /** What a bundle's `HEAD` names, or else its first ref, with tags followed. */
  readonly head: string | undefined;
  /** The bytes of memory that the module has taken. It never shrinks. */
  readonly memorySize: number;
  /** The content of the file at `path` below a commit, tag or tree. */
  readFile(root: string, path: string | Uint8Array): Uint8Array<ArrayBuffer>;
  /** The entries of the directory at `path` below a commit, tag or tree. By default, of the root. */
  readTree(root: string, path?: string | Uint8Array): TreeEntry[];
  /** The entry at `path` below a commit, tag or tree. An empty path is the root tree. */
  find(root: string, path: string | Uint8Array): { id: string; mode: number };
  /** An object's content, checked against its id. */
  read(id: string): Uint8Array<ArrayBuffer>;
  /** An object's kind and size, without making it. */
  header(id: string): { kind: Kind; size: number };
  /** The objects, in the order of the pack. */
  objects(): Generator<PackObject, void>;
  /** The `.idx` that git would write. */
  idx(): Uint8Array<ArrayBuffer>;
  /** A copy of the whole pack or bundle, which `open` takes. */
  bytes(): Uint8Array<ArrayBuffer>;
}

/** A bundle of one commit and all its files. */
export interface FetchedPack extends Pack {
  readonly head: string;
}

export type ErrorCode =
  | "invalid"
  | "signature"
  | "truncated"
  | "trailing-bytes"
  | "corrupt"
  | "missing-base"
  | "object-format"
  | "not-found"
  | "wrong-kind"
  | "too-large"
  | "server"
  | "collision"
  | "ambiguous"
  | "module"
  | "io"
  | "network"
  | "cors"
  | "http";

/** What was refused, and why. If other code threw first, that is the `cause`. */
export class GitpackError extends Error {
  constructor(
    message: string,
    details: { code: ErrorCode; offset?: number; needed?: number; status?: number },
    options?: { cause?: unknown },
  );
  readonly code: ErrorCode;
  /** The offset that the message names, if any. */
  readonly offset: number | undefined;
  /** The size of workspace that would get further, if that is what was missing. */
  readonly needed: number | undefined;
  /** The HTTP status, if that is what was wrong. */
  readonly status: number | undefined;
}
