// Takes a file or a URL from the user, and shows progress and then the result or the cause of failure.

import { showCharts, showFigures, showLargest, showTraffic } from "./charts.js";
import { Client } from "./client.js";
import { byId, bytes, download, foreign } from "./dom.js";
import { Files } from "./files.js";
import { hintFor } from "./hints.js";

/** @import {Failure, Summary} from "./client.js" */
/** @import {Step} from "./worker.js" */

const picker = byId("file", HTMLInputElement);
const progress = byId("progress", HTMLProgressElement);

/** @type {{client: Client, summary: Summary} | undefined} It stays until another has opened. */
let shown;
/** @type {Client | undefined} */
let opening;

/** Shows what is being opened, or else what is open. */
function settle() {
  document.body.dataset.state = opening ? "working" : shown ? "result" : "empty";
  byId("working").hidden = !opening;
  byId("result").hidden = Boolean(opening) || !shown;
  byId("error").hidden = true;
}

/** @param {"open" | "save" | "fetch"} action @param {string} name @param {unknown} thrown */
function showFailure(action, name, thrown) {
  const failure = /** @type {Failure} */ (thrown);
  const isFromServer = action === "fetch" || (action === "save" && !shown?.summary.pack);
  if (!shown) document.body.dataset.state = "error";
  byId("error-title").replaceChildren(`Cannot ${action} `, foreign(name));
  byId("error-cause").textContent = failure.message;
  byId("error-hint").textContent = hintFor(failure, isFromServer);
  byId("error").hidden = false;
  byId("error-title").focus();
}

/** @param {string} name @param {Promise<Uint8Array<ArrayBuffer>>} content */
async function save(name, content) {
  try {
    download(name, await content);
    byId("error").hidden = true;
  } catch (failure) {
    showFailure("save", name, failure);
  }
}

/** @param {string} name */
function progressOf(name) {
  let shownPhase = "";
  return (/** @type {Step} */ { phase, amount }) => {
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
  };
}

/**
 * @param {"open" | "fetch"} action @param {string} name
 * @param {(client: Client) => Promise<Summary>} start
 */
async function show(action, name, start) {
  const showProgress = progressOf(name);
  opening?.close();
  const client = new Client(showProgress, () => {
    if (shown?.client === client) showTraffic(shown.summary, client);
  });
  opening = client;
  showProgress({ phase: action === "fetch" ? "download" : "index", amount: 0 });
  settle();
  try {
    const summary = await start(client);
    if (client !== opening) return;
    shown?.client.close();
    shown = { client, summary };
  } catch (failure) {
    if (client !== opening) return;
    stopOpening();
    return showFailure(action, name, failure);
  }
  opening = undefined;
  await showResult(name, shown.client, shown.summary);
}

/** @param {string} name @param {Client} client @param {Summary} summary */
async function showResult(name, client, summary) {
  const { pack } = summary;
  /** @param {string} id @param {string} as */
  const saveObject = (id, as) => save(as, client.ask("read", id));
  const stem = name
    .replace(/\.(pack|bundle|git)$/, "")
    .split("/")
    .at(-1);
  byId("save-idx").onclick = () => save(`${stem}.idx`, client.ask("idx"));
  byId("save-bundle").onclick = () => save(`${stem}.bundle`, client.ask("bytes"));
  byId("save-bundle").hidden = !pack?.isFetched;
  byId("name").replaceChildren(foreign(name));
  document.body.dataset.shows = pack ? "pack" : "repository";
  if (pack) {
    showFigures(summary, pack);
    showCharts(pack);
  } else showTraffic(summary, client);
  await new Files(client, saveObject).show(summary);
  const named = pack && showLargest(client, pack, saveObject);
  settle();
  byId("name").focus();
  await named;
}

function stopOpening() {
  opening?.close();
  opening = undefined;
  settle();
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
  const url = byId("url", HTMLInputElement).value.trim();
  const ref = byId("ref", HTMLInputElement).value.trim() || "HEAD";
  const depth = Number(byId("depth", HTMLSelectElement).value);
  // Without the login that the URL may have, whatever is in that, and without a query.
  const name = url.replace(/^.*@|^\w+:\/\//, "").replace(/\/*([?#].*)?$/, "");
  if (/^https?:\/\//i.test(url))
    show("fetch", name, (client) => client.ask("fetch", url, ref, depth));
  else showFailure("fetch", name, { message: "the URL must start with https:// or http://" });
};

byId("cancel").onclick = () => {
  stopOpening();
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
