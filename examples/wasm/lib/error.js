// The one kind of exception for bad input.

/** The modules give the first of these by their places: see `classify` in src/report.rs. */
export const CODES = /** @type {const} */ ([
  "invalid",
  "signature",
  "truncated",
  "trailing-bytes",
  "corrupt",
  "missing-base",
  "object-format",
  "not-found",
  "wrong-kind",
  "too-large",
  "server",
  "collision",
  "ambiguous",
  "not-found",
  "changed",
  "module",
  "io",
  "network",
  "cors",
  "http",
]);

/** The place of the `not-found` that is for an object, and not for a path or a ref. */
export const NO_OBJECT = CODES.lastIndexOf("not-found");

/** @typedef {typeof CODES[number]} ErrorCode */
/** @typedef {{code: ErrorCode, offset?: number, needed?: number, status?: number, lacksObject?: boolean}} ErrorDetails */

/**
 * A message may quote a name, a URL or a server. It must not steer the terminal or the page that
 * shows it, nor have the login of a URL.
 * @param {string} text
 */
const showable = (text) =>
  text.replace(/:\/\/\S*@/g, "://***@").replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]+/gu, " ");

/** What was refused, and why. If other code threw first, that is the `cause`. */
export class GitpackError extends Error {
  /** @param {string} message @param {ErrorDetails} details @param {ErrorOptions} [options] */
  constructor(message, { code, offset, needed, status, lacksObject }, options) {
    super(showable(message), options);
    this.name = "GitpackError";
    this.code = code;
    /** The offset that the message names, if any. */
    this.offset = offset;
    /** The size of workspace that would get further, if that is what was missing. */
    this.needed = needed;
    /** The HTTP status, if that is what was wrong. */
    this.status = status;
    /** Whether what was not found is an object, and not a path or a ref. */
    this.lacksObject = lacksObject ?? false;
  }
}

/**
 * @template {ErrorCode} C
 * @param {unknown} error @param {C[]} codes @returns {error is GitpackError & {code: C}}
 */
export const hasCode = (error, ...codes) =>
  error instanceof GitpackError && codes.some((code) => code === error.code);

/** What to add to a message for the exception behind it. @param {unknown} cause */
export const because = (cause) => (cause instanceof Error ? `: ${cause.message}` : "");
