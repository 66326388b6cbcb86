// Takes a file from the user, and shows progress and then the result or the cause of failure.

import { showCharts, showFigures, showLargest } from "./charts.js";
import { Client } from "./client.js";
import { byId, download, foreign } from "./dom.js";
import { Files } from "./files.js";

/** @import {Failure} from "./client.js" */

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
  "too-large": "It takes more than this page allows. The gitpack command may manage it.",
  io: "The browser could not read it. It may be a directory, or have changed since it was chosen.",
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

/** @param {string} action @param {string} name @param {unknown} failure */
function showFailure(action, name, failure) {
  const { message, code = "" } = /** @type {Failure} */ (failure);
  byId("error-title").replaceChildren(`Cannot ${action} `, foreign(name));
  byId("error-cause").textContent = message;
  byId("error-hint").textContent = HINTS[code] ?? "";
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

/** @param {string} name @param {() => Promise<File>} load */
async function openFile(name, load) {
  /** @param {number} percent */
  function showProgress(percent) {
    progress.value = percent / 100;
    byId("percent").textContent = percent < 100 ? `${percent}%` : "adding up…";
  }
  current?.close();
  const client = (current = new Client(showProgress));
  byId("stage").replaceChildren("Indexing ", foreign(name));
  showProgress(0);
  enter("working");
  try {
    const file = await load();
    const summary = await client.ask("open", file);
    /** @param {string} id @param {string} as */
    const saveObject = (id, as) => save(as, client.ask("read", id));
    const idxName = `${name.replace(/\.(pack|bundle)$/, "")}.idx`;
    byId("save-idx").onclick = () => save(idxName, client.ask("idx"));
    showFigures(file, summary);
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
    showFailure("open", name, failure);
  }
}

/** @param {FileList | null | undefined} files */
function openFirst(files) {
  // Someone who takes all of .git/objects/pack means the pack.
  const all = [...(files ?? [])];
  const file = all.find(({ name }) => /\.(pack|bundle)$/.test(name)) ?? all[0];
  if (file) openFile(file.name, async () => file);
}

byId("choose").onclick = () => picker.click();
picker.onchange = () => {
  openFirst(picker.files);
  picker.value = "";
};

byId("sample").onclick = () =>
  openFile("sample.bundle", async () => {
    const response = await fetch("sample.bundle");
    if (!response.ok) throw new Error(`the server answered with status ${response.status}`);
    return new File([await response.blob()], "sample.bundle");
  });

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
