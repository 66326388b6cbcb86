// The files of a commit: a directory on one side, and a file on the other.

import { optionsOf, showAbout } from "./choice.js";
import { byId, bytes, count, element, foreign, visible } from "./dom.js";
import { explain } from "./hints.js";
import { History } from "./history.js";

/** @import {Client, Failure, Summary} from "./client.js" */
/** @typedef {{id: string, name: string, rawName: Uint8Array}} Place */
/** `size` may be the reason why there is none. @typedef {Place & {mode: number, size?: number | string}} Entry */

const TREE = 0o40000;
const SYMLINK = 0o120000;
const SUBMODULE = 0o160000;

const choice = byId("commit", HTMLSelectElement);
const field = byId("wanted", HTMLInputElement);
const list = byId("entries");

/** @param {Entry} entry */
function detail({ mode, size }) {
  if (mode === SUBMODULE) return "submodule";
  if (typeof size === "string") return size;
  if (mode === TREE) return "›";
  return mode === SYMLINK ? "link" : size === undefined ? "" : bytes(size);
}

/** One entry at a time is a stop for the tab key. @param {Element | null | undefined} button */
function focusEntry(button) {
  if (!(button instanceof HTMLElement)) return;
  list.querySelector('[tabindex="0"]')?.setAttribute("tabindex", "-1");
  button.tabIndex = 0;
  button.focus();
}

export class Files {
  #client;
  #save;
  #history;
  /** @type {Place[]} From the commit down to the directory that is shown. */
  #trail = [];
  /** Of the user's choices, so that a slow answer does not replace a later one. */
  #turn = 0;

  /** @param {Client} client @param {(id: string, name: string) => void} save */
  constructor(client, save) {
    this.#client = client;
    this.#save = save;
    this.#history = new History(client);
    choice.onchange = () => this.#showCommit(choice.value);
    field.value = "";
    byId("go").onsubmit = (event) => {
      event.preventDefault();
      this.#showCommit(field.value.trim());
    };
    list.onkeydown = (event) => this.#onKey(event);
    byId("directory-history").onclick = () => this.#showHistory(this.#trail);
    byId("more").onclick = async () => {
      const from = list.children.length;
      await this.#listFrom(from);
      focusEntry(list.children[from]?.firstElementChild);
    };
  }

  /** @param {Summary} summary */
  async show(summary) {
    choice.replaceChildren(...optionsOf(summary));
    const isEmpty = choice.length === 0;
    byId("chooser").hidden = byId("browser").hidden = isEmpty;
    byId("about").textContent = isEmpty ? "The pack holds no commit to browse." : "";
    if (!isEmpty) await this.#showCommit("chosen" in summary ? summary.chosen : choice.value);
  }

  /** @param {string} name @param {string[]} [path] What to open in it, as far as it has that. */
  async #showCommit(name, path) {
    const turn = ++this.#turn;
    const found = await this.#client
      .ask("describe", name)
      .catch((/** @type {Failure} */ failure) => failure);
    if (turn !== this.#turn) return;
    if (!("id" in found)) {
      const isUnknown = found.code !== "io" && !found.lacksObject;
      byId("about").textContent = isUnknown
        ? `Cannot show this: ${found.message}.`
        : explain(found);
      return;
    }
    if (choice.value !== found.id) choice.value = found.id;
    showAbout(found.id, found.commit);
    this.#showText("No file chosen", "", "Choose a file to see it here.");
    let entries = await this.#enter([{ id: found.id, name: "root", rawName: new Uint8Array() }]);
    const readme = entries.find(({ name, mode }) => mode !== TREE && /^readme/i.test(name));
    for (const step of path ?? [readme?.name]) {
      let entry = entries.find(({ name }) => name === step);
      while (path && !entry && turn === this.#turn && !byId("more").hidden) {
        entries.push(...(await this.#listFrom(entries.length)));
        entry = entries.find(({ name }) => name === step);
      }
      if (!entry || turn !== this.#turn) return;
      if (entry.mode === TREE) entries = await this.#enter([...this.#trail, entry]);
      else return this.#showFile(entry, list.children[entries.indexOf(entry)].children[0]);
    }
  }

  /** @param {Place[]} trail From the commit to a file or a directory. */
  #showHistory([commit, ...steps]) {
    const path = steps.map(({ name }) => name);
    return this.#history.show(commit.id, steps, (id) => this.#showCommit(id, path));
  }

  /** @param {Place[]} trail */
  #enter(trail) {
    this.#trail = trail;
    const steps = trail.flatMap(({ name }, depth) => {
      const ariaCurrent = depth === trail.length - 1 ? "location" : null;
      const onclick = () => this.#go(trail.slice(0, depth + 1), trail[depth + 1]);
      return [element("button", { className: "link", ariaCurrent, onclick }, foreign(name)), "/"];
    });
    byId("path").replaceChildren(...steps);
    byId("path").scrollTo(0, byId("path").scrollHeight);
    list.replaceChildren();
    return this.#listFrom(0);
  }

  /** Goes to a directory, and takes the focus along. @param {Place[]} trail @param {Place} [from] */
  async #go(trail, from) {
    this.#turn++;
    const entries = await this.#enter(trail);
    if (this.#trail !== trail) return;
    const at = Math.max(
      0,
      entries.findIndex(({ name }) => name === from?.name),
    );
    if (entries.length) focusEntry(list.children[at].firstElementChild);
    else byId("path").querySelector("button")?.focus();
  }

  /** Adds entries to the list, and gives them unless the user has moved on. @param {number} from */
  async #listFrom(from) {
    const trail = this.#trail;
    byId("more").hidden = true;
    const { entries, total, note } = await this.#client
      .ask("list", trail[trail.length - 1].id, from)
      .then(
        (page) => ({ ...page, note: page.total ? "" : "The directory is empty." }),
        (failure) => ({ entries: [], total: 0, note: explain(failure) }),
      );
    if (this.#trail !== trail) return [];
    list.append(...entries.map((entry, at) => this.#item(entry, from + at === 0)));
    const shown = list.children.length;
    byId("more").hidden = shown >= total;
    byId("entries-note").textContent =
      shown < total ? `${count(shown)} of ${count(total)} entries` : note;
    return entries;
  }

  /** @param {Entry} entry @param {boolean} first */
  #item(entry, first) {
    const kind = entry.mode === TREE ? "tree" : entry.mode === SUBMODULE ? "commit" : "blob";
    const button = element(
      "button",
      { className: `key ${kind}`, tabIndex: first ? 0 : -1, title: visible(entry.name) },
      foreign(entry.name),
      element("span", { className: "muted" }, detail(entry)),
    );
    button.onclick = (event) => {
      // The second click of a double one lands in the directory that the first has opened.
      if (event.detail > 1) return undefined;
      if (entry.mode === TREE) return this.#go([...this.#trail, entry]);
      focusEntry(button);
      return this.#showFile(entry, button);
    };
    return element("li", {}, button);
  }

  /** @param {Entry} entry @param {Element} button */
  async #showFile(entry, button) {
    const { id, name, mode } = entry;
    const turn = ++this.#turn;
    const trail = [...this.#trail, entry];
    const path = trail
      .slice(1)
      .map((place) => place.name)
      .join("/");
    const submodule = { text: "", note: `A submodule, at commit ${id}.`, isThere: false };
    const { text, note, isThere } =
      mode === SUBMODULE
        ? submodule
        : await this.#client.ask("preview", id).then(
            (preview) => ({ ...preview, isThere: true }),
            (failure) => ({ text: "", note: explain(failure), isThere: !failure.lacksObject }),
          );
    if (turn !== this.#turn) return;
    this.#showText(path, text, mode === SYMLINK && text ? "A symbolic link." : note);
    button.ariaCurrent = "true";
    byId("save-file").hidden = !isThere;
    byId("save-file").onclick = () => this.#save(id, name);
    byId("file-history").hidden = false;
    byId("file-history").onclick = () => this.#showHistory(trail);
  }

  /** @param {string} title @param {string} text @param {string} note */
  #showText(title, text, note) {
    list.querySelector("[aria-current]")?.removeAttribute("aria-current");
    byId("file-name").replaceChildren(foreign(title));
    byId("content").textContent = text;
    byId("content").scrollTo(0, 0);
    byId("content-note").textContent = note;
    byId("save-file").hidden = byId("file-history").hidden = true;
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const item = document.activeElement?.closest("li");
    if (!item || event.altKey || event.ctrlKey || event.metaKey) return;
    const trail = this.#trail;
    const up = () => trail.length > 1 && this.#go(trail.slice(0, -1), trail.at(-1));
    /** @type {Record<string, (() => unknown) | undefined>} */
    const actions = {
      ArrowDown: () => focusEntry(item.nextElementSibling?.firstElementChild),
      ArrowUp: () => focusEntry(item.previousElementSibling?.firstElementChild),
      Home: () => focusEntry(list.firstElementChild?.firstElementChild),
      End: () => focusEntry(list.lastElementChild?.firstElementChild),
      ArrowRight: () => item.querySelector("button")?.click(),
      ArrowLeft: up,
      Backspace: up,
    };
    const action = actions[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }
}
