// The files of a commit: a directory on one side, and a file on the other.

import { byId, bytes, count, day, element, foreign, visible } from "./dom.js";

/** @import {Client, Failure, Summary} from "./client.js" */
/** @typedef {{id: string, name: string}} Place */
/** @typedef {Place & {mode: number, size: number | undefined}} Entry */

const [TREE, SYMLINK, SUBMODULE] = [0o40000, 0o120000, 0o160000];
const LISTED_REFS = 1000;

const choice = byId("commit", HTMLSelectElement);
const list = byId("entries");

/** @param {unknown} failure */
function explain(failure) {
  const { message, code } = /** @type {Failure} */ (failure);
  return code === "not-found" ? "This is not in the pack." : `This cannot be read: ${message}.`;
}

/** @param {Entry} entry */
function detail({ mode, size }) {
  if (mode === SUBMODULE) return "submodule";
  if (size === undefined) return "not in pack";
  return mode === TREE ? "›" : mode === SYMLINK ? "link" : bytes(size);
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
  /** @type {Place[]} From the commit down to the directory that is shown. */
  #trail = [];

  /** @param {Client} client @param {(id: string, name: string) => void} save */
  constructor(client, save) {
    this.#client = client;
    this.#save = save;
    choice.onchange = () => this.#showCommit(choice.value);
    list.onkeydown = (event) => this.#onKey(event);
    byId("more").onclick = async () => {
      const from = list.children.length;
      await this.#listFrom(from);
      focusEntry(list.children[from]?.firstElementChild);
    };
  }

  /** @param {Summary} summary */
  async show({ refs, commits, kinds: [{ count: all }] }) {
    /** @param {string} what @param {number} total @param {Place[]} places */
    function group(what, total, places) {
      const label = places.length < total ? `${what} (${places.length} of ${count(total)})` : what;
      const options = places.map(({ id, name }) => new Option(visible(name), id));
      return places.length ? [element("optgroup", { label }, ...options)] : [];
    }
    const head = refs.filter(({ name }) => name === "HEAD");
    const named = [...head, ...refs.filter(({ name }) => name !== "HEAD")].slice(0, LISTED_REFS);
    const newest = commits.map(({ id, subject }) => ({ id, name: `${id.slice(0, 7)} ${subject}` }));
    choice.replaceChildren(...group("Refs", refs.length, named), ...group("Commits", all, newest));
    choice.hidden = byId("browser").hidden = choice.length === 0;
    byId("about").textContent = choice.length ? "" : "The pack holds no commit to browse.";
    if (choice.length) await this.#showCommit(choice.value);
  }

  /** @param {string} id */
  async #showCommit(id) {
    this.#showText("No file chosen", "", "Choose a file to see it here.");
    const [commit, entries] = await Promise.all([
      this.#client.ask("describe", id),
      this.#enter([{ id, name: "root" }]),
    ]);
    byId("about").replaceChildren(
      element("code", {}, (commit?.id ?? id).slice(0, 7)),
      ...(commit
        ? [" ", foreign(commit.subject), " · ", foreign(commit.author), ` · ${day(commit.time)}`]
        : []),
    );
    const readme = entries.findIndex(({ name, mode }) => mode !== TREE && /^readme/i.test(name));
    if (readme >= 0) await this.#showFile(entries[readme], list.children[readme].children[0]);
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
    list.replaceChildren();
    return this.#listFrom(0);
  }

  /** Goes to a directory, and takes the focus along. @param {Place[]} trail @param {Place} [from] */
  async #go(trail, from) {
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
    button.onclick = () => {
      if (entry.mode === TREE) return this.#go([...this.#trail, entry]);
      focusEntry(button);
      return this.#showFile(entry, button);
    };
    return element("li", {}, button);
  }

  /** @param {Entry} entry @param {Element} button */
  async #showFile({ id, name, mode, size }, button) {
    const path = [...this.#trail.slice(1).map((place) => place.name), name].join("/");
    const { text, note } = await this.#client
      .ask("preview", id)
      .catch((failure) => ({ text: "", note: explain(failure) }));
    if (!button.isConnected) return;
    if (mode === SUBMODULE) this.#showText(path, "", `A submodule, at commit ${id}.`);
    else this.#showText(path, text, mode === SYMLINK && text ? "A symbolic link." : note);
    button.ariaCurrent = "true";
    byId("save-file").hidden = mode === SUBMODULE || size === undefined;
    byId("save-file").onclick = () => this.#save(id, name);
  }

  /** @param {string} title @param {string} text @param {string} note */
  #showText(title, text, note) {
    list.querySelector("[aria-current]")?.removeAttribute("aria-current");
    byId("file-name").replaceChildren(foreign(title));
    byId("content").textContent = text;
    byId("content").scrollTo(0, 0);
    byId("content-note").textContent = note;
    byId("save-file").hidden = true;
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
