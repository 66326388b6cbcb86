// Takes a file or a URL from the user, and shows progress and then the result or the cause of failure.

import { showCharts, showFigures, showLargest } from "./charts.js";
import { Client } from "./client.js";
import { byId, bytes, download, foreign } from "./dom.js";
import { Files } from "./files.js";

/** @import {Failure, Summary} from "./client.js" */
/** @import {Step} from "./worker.js" */

const DAMAGED = "The file is damaged. Get it again from where it came from.";

/** @type {Record<string, string | undefined>} By the error's code. */
const HINTS = {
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
  io: "The browser could not read it. It may be a directory, or have changed since it was chosen.",
};

/** @type {Record<string, string | undefined>} The same, for a repository. */
const FETCH_HINTS = {
  cors:
    "GitHub and many other hosts do not let a page fetch from them. You can clone the repository, " +
    "and open a bundle of it here.",
  network: "Check the URL. A page that came over https can fetch only over https.",
  http: "Check the URL. A private repository takes a login: https://USER:TOKEN@HOST/PATH.",
  "not-found": "Give a branch, a tag or a commit's whole id.",
  collision: HINTS.collision,
  "too-large": HINTS["too-large"],
};

const picker = byId("file", HTMLInputElement);
const progress = byId("progress", HTMLProgressElement);

/** @type {Client | undefined} */
let current;

/** @param {"empty" | "working" | "error" | "result"} state */
function enter(state) {
  document.body.dataset.state = state;
  for (const id of ["working", "error", "result"]) byId(id).hidden = id !== state;
}

/** @param {"open" | "save" | "fetch"} action @param {string} name @param {unknown} failure */
function showFailure(action, name, failure) {
  const { message, code = "" } = /** @type {Failure} */ (failure);
  byId("error-title").replaceChildren(`Cannot ${action} `, foreign(name));
  byId("error-cause").textContent = message;
  byId("error-hint").textContent = (action === "fetch" ? FETCH_HINTS : HINTS)[code] ?? "";
  byId("error").hidden = false;
  byId("error-title").focus();
}

/** @param {string} name @param {Promise<Uint8Array<ArrayBuffer>>} content */
async function save(name, content) {
  try {
    download(name, await content);
  } catch (failure) {
    showFailure("save", name, failure);
  }
}

/**
 * @param {"open" | "fetch"} action @param {string} name
 * @param {(client: Client) => Promise<Summary>} start
 */
async function show(action, name, start) {
  let shownPhase = "";
  /** @param {Step} step */
  function showProgress({ phase, amount }) {
    if (phase !== shownPhase) {
      byId("stage").replaceChildren(phase === "index" ? "Indexing " : "Fetching ", foreign(name));
    }
    shownPhase = phase;
    if (phase === "download") {
      progress.removeAttribute("value");
      byId("percent").textContent = amount ? bytes(amount) : "";
    } else {
      progress.value = amount / 100;
      byId("percent").textContent = amount < 100 ? `${amount}%` : "adding up…";
    }
  }
  current?.close();
  const client = (current = new Client(showProgress));
  showProgress({ phase: action === "fetch" ? "download" : "index", amount: 0 });
  enter("working");
  try {
    const summary = await start(client);
    /** @param {string} id @param {string} as */
    const saveObject = (id, as) => save(as, client.ask("read", id));
    const idxName = `${name
      .replace(/\.(pack|bundle|git)$/, "")
      .split("/")
      .at(-1)}.idx`;
    byId("save-idx").onclick = () => save(idxName, client.ask("idx"));
    showFigures(name, summary);
    showCharts(summary);
    await new Files(client, saveObject).show(summary);
    const named = showLargest(client, summary, saveObject);
    enter("result");
    byId("name").focus();
    await named;
  } catch (failure) {
    if (client !== current) return;
    client.close();
    enter("error");
    showFailure(action, name, failure);
  }
}

/** @param {FileList | null | undefined} files */
function openFirst(files) {
  // Someone who takes all of .git/objects/pack means the pack.
  const all = [...(files ?? [])];
  const file = all.find(({ name }) => /\.(pack|bundle)$/.test(name)) ?? all[0];
  if (file) show("open", file.name, (client) => client.ask("open", file));
}

byId("choose").onclick = () => picker.click();
picker.onchange = () => {
  openFirst(picker.files);
  picker.value = "";
};

byId("sample").onclick = () =>
  show("open", "sample.bundle", async (client) => {
    const response = await fetch("sample.bundle");
    if (!response.ok) throw new Error(`the server answered with status ${response.status}`);
    return client.ask("open", new File([await response.blob()], "sample.bundle"));
  });

byId("remote").onsubmit = (event) => {
  event.preventDefault();
  const url = byId("url", HTMLInputElement).value;
  const ref = byId("ref", HTMLInputElement).value.trim() || "HEAD";
  // Without the login that the URL may have, whatever is in that, and without a query.
  const name = url.replace(/^.*@|^\w+:\/\//, "").replace(/\/*([?#].*)?$/, "");
  show("fetch", name, (client) => client.ask("fetch", url, ref));
};

byId("cancel").onclick = () => {
  current?.close();
  current = undefined;
  enter("empty");
  byId("choose").focus();
};

document.addEventListener("dragover", (event) => {
  if (!event.dataTransfer?.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", (event) => {
  if (!event.relatedTarget) document.body.classList.remove("dragging");
});
document.addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  openFirst(event.dataTransfer?.files);
});
