/**
 * Verifies a pack or a bundle in full, and indexes it, on the calling thread. With `idx` it does
 * neither, and each object is checked when it is read.
 * @param input It is read again later, and must not change.
 * @throws {GitpackError}
 */
export function open(input: Input, options?: Options): Promise<Pack>;

/**
 * Opens the plain files of a bare repository, of which it reads only what a call needs.
 * @param place An `http`, `https` or `file` URL, or any other storage.
 * @throws {GitpackError} Or the signal's reason.
 */
export function openRepository(
  place: string | URL | Storage,
  options?: RepositoryOptions,
): Promise<Repository>;

/**
 * Fetches a commit over Git's smart HTTP: by default with all its files, and no history.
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

export type Input = Uint8Array | ArrayBuffer | Source;

/** The files of a bare repository, by paths such as `HEAD` or `objects/info/packs`. */
export interface Storage {
  /** Gives up to `length` bytes of a file from `offset` on, or nothing if there is no such file. */
  read(path: string, offset: number, length: number): Eventually<FilePart | undefined | null>;
  /** The names in a directory. With this, `objects/info/packs` is not needed. */
  list?(path: string): Eventually<string[] | undefined>;
}

export type Eventually<T> = T | Promise<T>;

export interface FilePart {
  /** They are kept, and must not change. */
  bytes: Uint8Array | ArrayBuffer;
  /** Of the whole file. */
  size: number;
  /** Anything that changes when the file is replaced, such as its ETag. */
  version?: string;
}

export type ObjectFormat = "sha1" | "sha256";
export type Kind = "commit" | "tree" | "blob" | "tag";

/** Names joined by slashes. One that is not UTF-8 can be given as bytes. */
export type Path = string | Uint8Array;

/** A compiled module, its bytes, or its URL. */
export type ModuleInput = WebAssembly.Module | BufferSource | URL | string;

/** A function is called when the module is first needed. */
export type ModuleSource = ModuleInput | (() => ModuleInput | Promise<ModuleInput>);

/** `historySha1` is the package's `history-sha1.wasm`, and so on. */
export type Modules = {
  [
    name in
      | ObjectFormat
      | "fetch"
      | "sha1dc"
      | "reftable"
      | `${"repository" | "history" | "writer"}${Capitalize<ObjectFormat>}`
  ]?: ModuleSource;
};

export interface CommonOptions {
  /** Bytes to work in at first: 8 MiB. */
  workspace?: number;
  /** Bytes that large objects may raise that to: 64 times the pack's size, but from 256 MiB to 1 GiB. */
  maxWorkspace?: number;
  /** In place of the package's own. */
  modules?: Modules;
}

export interface Options extends CommonOptions {
  /** The pack's `.idx`. */
  idx?: Input;
  /** Without it, a pack is tried as SHA-1 and then as SHA-256. */
  objectFormat?: ObjectFormat;
  /** Called for each thousandth of the indexing. It starts again with each try. */
  onProgress?: (done: number, total: number) => void;
}

export interface HttpOptions {
  /** Sent with each request to the origin of the URL, and to no other. */
  headers?: Headers | Record<string, string | undefined> | [string, string][];
  /** In place of the platform's `fetch`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Indexing does not yield, so during it only `onProgress` can abort. For a repository it ends all later reads too. */
  signal?: AbortSignal;
}

export interface RepositoryOptions extends CommonOptions, HttpOptions {
  /** The most bytes of the repository's files to keep: 32 MiB. */
  cacheSize?: number;
}

export interface FetchOptions extends CommonOptions, HttpOptions {
  /** An earlier result, or a bundle. Only what its `head` lacks is downloaded, and a branch or a tag in it stays that. */
  previous?: Pack;
  /** How many generations of commits to fetch: 1. `Infinity` brings all. */
  depth?: number;
  /** What the server is to leave out, such as `blob:none`. The result's `repository` fetches it on demand. */
  filter?: string;
  onProgress?: (progress: FetchProgress) => void;
  /** The largest pack to take from the server, in bytes: 1 GiB. */
  maxDownload?: number;
}

export interface FetchProgress {
  /** An update goes through `index` up to twice. */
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

export interface Entry {
  id: string;
  /** 0o40000, 0o100644, 0o100755, 0o120000 or 0o160000. */
  mode: number;
}

export interface TreeEntry extends Entry {
  /** Decoded as UTF-8. It is not safe as a file name, nor as HTML. */
  name: string;
  rawName: Uint8Array;
}

/** Who did something, and when. All is empty or 0 for a line that is missing or malformed. */
export interface Person {
  name: string;
  email: string;
  /** Seconds since 1970. */
  time: number;
  /** Of the person's clock, in minutes east of UTC. */
  offset: number;
}

export interface Commit {
  id: string;
  tree: string;
  parents: string[];
  author: Person;
  committer: Person;
  message: string;
}

export interface Tag {
  id: string;
  name: string;
  /** The object that it names. */
  target: string;
  /** Of the target. */
  kind: Kind;
  tagger: Person;
  message: string;
}

/** A file that differs between two trees. One that has moved is deleted and added. */
export interface Change {
  /** Decoded as UTF-8. It is not safe as a file name, nor as HTML. */
  path: string;
  rawPath: Uint8Array;
  status: "added" | "modified" | "deleted";
  before: Entry | undefined;
  after: Entry | undefined;
}

export interface LogOptions {
  /** Keeps only the commits that change this file or directory. It is no pattern. */
  path?: Path;
  /** Follows only the first parent of a merge. */
  firstParent?: boolean;
}

/** By default the time is now, on this computer's clock. */
export type NewPerson = Pick<Person, "name" | "email"> & Partial<Person>;

export type Content = string | Uint8Array | ArrayBuffer;

/** `null` removes a file or a directory. Without a `mode`, an executable file stays that. */
export type NewFile = Content | { content: Content; mode?: number } | null;

export interface CommitOptions {
  /** A name, or `null` for a first commit. */
  parent: string | null;
  /** The full name that the bundle gives the commit. */
  ref: string;
  author: NewPerson;
  /** By default the author. */
  committer?: NewPerson;
  message: string;
  /** What changes, by paths. */
  files: Record<string, NewFile> | Map<string, NewFile>;
  /** Stores files as deltas on the parent's. That is smaller, but reads those, and `open` refuses the bundle. */
  thin?: boolean;
}

/**
 * A pack. Ids are in hex. A name is an id, a prefix of one, or one of a bundle's refs. Each method can
 * throw a `GitpackError`, and the pack stays usable.
 */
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
  /** What a bundle leaves out, such as `blob:none`. */
  readonly filter: string | undefined;
  /** A bundle's refs. */
  readonly refs: { name: string; id: string }[];
  /** What a bundle's `HEAD` names, or else its first ref, with tags followed. */
  readonly head: string | undefined;
  /** The bytes of memory that its modules have taken. It never shrinks. */
  readonly memorySize: number;
  /** The same objects and refs, with history and `commit`. It fetches what `fetchPack`'s filter has left out. */
  readonly repository: Repository;
  /** The id that a name stands for. Tags are not followed. */
  resolve(name: string): string;
  /** The content of the file at `path` below a commit, tag or tree. */
  readFile(root: string, path: Path): Uint8Array<ArrayBuffer>;
  /** As `Repository.stream`. */
  stream(root: string, path: Path): ReadableStream<Uint8Array<ArrayBuffer>>;
  /** The entries of the directory at `path` below a commit, tag or tree. By default, of the root. */
  readTree(root: string, path?: Path): TreeEntry[];
  /** The entry at `path` below a commit, tag or tree. An empty path is the root tree. */
  find(root: string, path: Path): Entry;
  /** The commit that a name stands for, with tags followed. */
  readCommit(name: string): Commit;
  /** An annotated tag. */
  readTag(name: string): Tag;
  /** An object's content, checked against its id. */
  read(name: string): Uint8Array<ArrayBuffer>;
  /** An object's kind and size, without making it. */
  header(name: string): { kind: Kind; size: number };
  /** The objects, in the order of the pack. */
  objects(): Generator<PackObject, void>;
  /** The `.idx` that git would write, or a copy of the one that was given. */
  idx(): Uint8Array<ArrayBuffer>;
  /** A copy of the whole pack or bundle, which `open` takes. */
  bytes(): Uint8Array<ArrayBuffer>;
}

/** A bundle of what was fetched. */
export interface FetchedPack extends Pack {
  readonly head: string;
}

/**
 * A repository that is read as calls need it. A name is a ref, an id or a prefix of one. Calls may
 * overlap. Each can fail with a `GitpackError`, and the repository stays usable.
 */
export class Repository {
  private constructor();
  readonly objectFormat: ObjectFormat;
  /** The bytes of memory that its reading modules have taken. The cache is not in it. */
  readonly memorySize: number;
  /** The id that a name stands for. Tags are not followed. It stays the same until `refresh`. */
  resolve(name: string): Promise<string>;
  /** Has names looked up again. */
  refresh(): void;
  /** The refs, as `git update-server-info` has listed them. */
  refs(): Promise<{ name: string; id: string }[]>;
  /** The content of the file at `path` below a commit, tag or tree. */
  readFile(root: string, path: Path): Promise<Uint8Array<ArrayBuffer>>;
  /** The same in pieces, in little memory. If the content does not match its id, an error takes the place of the last. */
  stream(root: string, path: Path): ReadableStream<Uint8Array<ArrayBuffer>>;
  /** The entries of the directory at `path` below a commit, tag or tree. By default, of the root. */
  readTree(root: string, path?: Path): Promise<TreeEntry[]>;
  /** The entry at `path` below a commit, tag or tree. An empty path is the root tree. */
  find(root: string, path: Path): Promise<Entry>;
  /** The commit that a name stands for, with tags followed. */
  readCommit(name: string): Promise<Commit>;
  /** An annotated tag. */
  readTag(name: string): Promise<Tag>;
  /** An object's content, checked against its id. */
  read(name: string): Promise<Uint8Array<ArrayBuffer>>;
  /** An object's kind and size, without making it. */
  header(name: string): Promise<{ kind: Kind; size: number }>;
  /** The commits that `git rev-list NAME -- PATH` lists, in its order. By default from `HEAD`. */
  log(name?: string, options?: LogOptions): AsyncGenerator<Commit, void>;
  /** The files that `git diff-tree -r FROM TO` lists. `null` stands for no files. */
  changes(from: string | null, to: string | null): Promise<Change[]>;
  /** The ids that `git merge-base --all` gives. */
  mergeBases(one: string, other: string): Promise<string[]>;
  /** Makes a commit, and a bundle of it for `git fetch`. The repository does not change. */
  commit(options: CommitOptions): Promise<{ id: string; bundle: Uint8Array<ArrayBuffer> }>;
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
  | "changed"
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
  /** A size of workspace that would get further, if that is what was missing. */
  readonly needed: number | undefined;
  /** The HTTP status, if that is what was wrong. */
  readonly status: number | undefined;
  /** Whether what was not found is an object, and not a path or a ref. */
  readonly lacksObject: boolean;
}
