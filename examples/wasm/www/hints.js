// What the user can do about a failure.

/** @import {Failure} from "./client.js" */

const DAMAGED = "The file is damaged. Get it again from where it came from.";

/** @type {Record<string, string | undefined>} By the error's code. */
const FILE_HINTS = {
  signature:
    "This is not a pack or a bundle. Open a .pack file from .git/objects/pack, or a file made by " +
    "git bundle create.",
  truncated: "The file ends too early. A download or a copy may have been cut short.",
  "trailing-bytes": DAMAGED,
  corrupt: DAMAGED,
  "missing-base":
    "The pack is thin: it builds on objects that it does not hold, as a bundle of a range of " +
    "commits does. Make one that stands alone with git bundle create my.bundle --all.",
  collision: "It was made to pass for other content with the same SHA-1. Do not trust its source.",
  "too-large": "It takes more than this page allows. The gitpack command may manage it.",
  io: "The browser could not read it. It may be a directory, or have been moved or changed since it was chosen.",
};

/** @type {Record<string, string | undefined>} The same, for a repository. */
const SERVER_HINTS = {
  cors:
    "GitHub and many other hosts do not let a page fetch from them. You can clone the repository, " +
    "and open a bundle of it here.",
  network:
    "The server cannot be reached, or it broke the connection off. A page that came over https " +
    "can fetch only over https.",
  truncated: "The server's reply ended too early. Try again.",
  server:
    "If the server only hosts the repository's files, run git update-server-info there, and let " +
    "it answer requests for ranges.",
  collision: FILE_HINTS.collision,
  "too-large": FILE_HINTS["too-large"],
};

/** @param {number} status */
function statusHint(status) {
  if (status >= 500) return "The server has a fault of its own. Try again later.";
  if (status === 429) return "The server has had too many requests. Try again later.";
  const login = "A private repository takes a login: https://USER:TOKEN@HOST/PATH.";
  if (status === 401 || status === 403) return `The server refuses. ${login}`;
  return status === 404 ? `The server has no repository at this URL. ${login}` : "";
}

/** @param {Failure} failure @param {boolean} isFromServer */
export function hintFor({ code = "", status }, isFromServer) {
  if (code === "http") return statusHint(status ?? 0);
  return (isFromServer ? SERVER_HINTS : FILE_HINTS)[code] ?? "";
}

/** A sentence for a place in the page that has nothing else to show. @param {unknown} failure */
export function explain(failure) {
  const { message, lacksObject } = /** @type {Failure} */ (failure);
  const isOfPack = lacksObject && document.body.dataset.shows === "pack";
  return isOfPack ? "This is not in the pack." : `This cannot be read: ${message}.`;
}
