// An instance that reads objects, with a workspace that grows when one needs it.

/** @import {Argument, Instance} from "./instance.js" */
/** @import {Workspace} from "./settings.js" */

export class Store {
  #workspace;

  /** @param {Instance} instance @param {Workspace} workspace What it was opened with. */
  constructor(instance, workspace) {
    this.instance = instance;
    this.#workspace = workspace;
  }

  /**
   * As `Instance.call`.
   * @param {string} name @param {Argument[]} args @param {(number | boolean)[]} numbers
   */
  ask(name, args = [], ...numbers) {
    for (;;) {
      try {
        return this.instance.call(name, args, ...numbers);
      } catch (error) {
        this.#workspace.grow(error);
        this.instance.call("reserve", [], this.#workspace.size);
      }
    }
  }
}
