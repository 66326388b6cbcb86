// Every kind of call, as each host makes it with the installed package. It returns what git can be
// asked about.

/**
 * @typedef {object} Input
 * @property {string} files The repository's URL on a server of plain files.
 * @property {string} smart Its URL on a Git server.
 * @property {string} pack The path of one of its packs, without `.pack`.
 * @property {import("../../gitpack.js").CommitOptions} draft
 */

/** @param {BufferSource} bytes */
const digest = async (bytes) =>
  Array.from(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)));

/** @template T @param {AsyncIterable<T>} items */
async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

/** @param {typeof import("../../gitpack.js")} gitpack @param {Input} input */
export async function tour({ fetchPack, open, openRepository }, { files, smart, pack, draft }) {
  const repository = await openRepository(files);
  const { id, bundle } = await repository.commit(draft);
  const [bytes, idx] = await Promise.all(
    ["pack", "idx"].map(async (it) => (await fetch(`${files}/${pack}.${it}`)).arrayBuffer()),
  );
  const tag = await repository.resolve("v1");
  const previous = await fetchPack(smart, "v1", { depth: 2 });
  const updated = await fetchPack(smart, "main", { depth: 2, previous });
  const filtered = await fetchPack(smart, "main", { filter: "blob:none" });
  return {
    names: [tag, await repository.resolve("fix"), (await repository.readTree("HEAD", "src"))[0].id],
    large: await digest(await new Response(repository.stream("main", "large")).arrayBuffer()),
    readmes: [
      await digest(await repository.readFile("main", "README.md")),
      await digest(updated.readFile("main", "README.md")),
      await digest(await filtered.repository.readFile("main", "README.md")),
    ],
    tagged: await digest((await open(bytes, { idx })).readFile(tag, "README.md")),
    idx: await digest((await open(bytes)).idx()),
    log: await all(repository.log("main", { path: "src/net" })),
    changes: (await repository.changes("v1", "main")).map(({ path }) => path),
    bases: await repository.mergeBases("main", "next"),
    missing: await repository.readFile("none", "a").catch(({ code }) => code),
    made: { id, bundle: Array.from(bundle) },
  };
}
