// A directory on this computer, for Node.js and its like.

/** @import {Storage} from "../../gitpack.js" */

/** What `call` gives, or nothing if its file is not there. @template T @param {() => T} call */
function ifThere(call) {
  try {
    return call();
  } catch (error) {
    if (["ENOENT", "ENOTDIR", "EISDIR", "ENAMETOOLONG"].includes(Object(error).code))
      return undefined;
    throw error;
  }
}

/**
 * Its reads block. They are short, and a trip to the thread pool for each would take longer than the
 * module's own work.
 * @param {string} address A `file:` URL. @returns {Promise<Storage>}
 */
export async function directory(address) {
  const fs = await import("../node-files.js");
  const root = fs.fileURLToPath(address);
  return {
    read(path, offset, length) {
      const file = ifThere(() => fs.openSync(`${root}/${path}`, "r"));
      if (file === undefined) return undefined;
      try {
        const status = fs.fstatSync(file);
        if (!status.isFile()) return undefined;
        const { size, ino, mtimeMs } = status;
        const bytes = new Uint8Array(Math.max(Math.min(length, size - offset), 0));
        const read = fs.readSync(file, bytes, 0, bytes.length, offset);
        return { bytes: bytes.subarray(0, read), size, version: `${ino} ${mtimeMs}` };
      } finally {
        fs.closeSync(file);
      }
    },
    list: (path) => ifThere(() => fs.readdirSync(`${root}/${path}`)),
  };
}
