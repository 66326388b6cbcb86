// The commits that have changed a file or a directory.

import { byId, element, foreign, when } from "./dom.js";
import { explain } from "./hints.js";

/** @import {Client} from "./client.js" */

/** @typedef {ReturnType<typeof import("./commits.js").brief>} Brief */

const list = byId("log");

export class History {
  #client;
  /** @type {((id: string) => void) | undefined} Also tells which history is shown. */
  #choose;

  /** @param {Client} client */
  constructor(client) {
    this.#client = client;
    byId("history").hidden = true;
    byId("log-more").onclick = async () => {
      const from = list.children.length;
      await this.#extend();
      list.children[from]?.querySelector("button")?.focus();
    };
  }

  /**
   * @param {string} commit @param {{name: string, rawName: Uint8Array}[]} steps From the root.
   * @param {(id: string) => void} choose
   */
  async show(commit, steps, choose) {
    this.#choose = choose;
    const path = steps.flatMap(({ rawName }, depth) => [...(depth ? [0x2f] : []), ...rawName]);
    const title = steps.map(({ name }) => name).join("/");
    byId("log-path").replaceChildren(title ? foreign(title) : "all files");
    list.replaceChildren();
    byId("history").hidden = false;
    byId("history-title").focus();
    await this.#client.ask("startLog", commit, Uint8Array.from(path));
    await this.#extend();
  }

  async #extend() {
    const choose = this.#choose;
    byId("log-more").hidden = true;
    byId("log-note").textContent = "Reading the history…";
    const { commits, isAll, note } = await this.#client.ask("moreOfLog").then(
      (page) => ({ ...page, note: "" }),
      (failure) => ({ commits: [], isAll: true, note: explain(failure) }),
    );
    if (!choose || choose !== this.#choose) return;
    list.append(...commits.map((commit) => item(commit, choose)));
    byId("log-more").hidden = isAll;
    byId("log-note").textContent = note;
  }
}

/** @param {Brief} commit @param {(id: string) => void} choose */
function item({ id, subject, author }, choose) {
  const button = element(
    "button",
    {},
    element("code", {}, id.slice(0, 7)),
    foreign(subject),
    element("span", { className: "muted" }, foreign(author.name), ` · ${when(author)}`),
  );
  button.onclick = () => {
    list.querySelector("[aria-current]")?.removeAttribute("aria-current");
    button.ariaCurrent = "true";
    choose(id);
  };
  return element("li", {}, button);
}
