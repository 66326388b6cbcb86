// Only the type checker reads this: the code must be what gitpack.d.ts says, and no more.

/** @typedef {typeof import("../gitpack.js")} Declared */
/** @typedef {typeof import("../lib/index.js")} Actual */

/** @type {(it: Actual) => Omit<Declared, "Pack" | "Repository">} Those have no public constructor. */
export const asDeclared = (it) => it;

/** @type {(it: keyof Actual) => keyof Declared} */
export const everyExport = (it) => it;

/** @type {(it: keyof import("../lib/index.js").Pack) => keyof import("../gitpack.js").Pack} */
export const everyMember = (it) => it;

/** @type {(it: keyof import("../lib/index.js").Repository) => keyof import("../gitpack.js").Repository} */
export const everyCall = (it) => it;

/** @type {(it: typeof import("../lib/workerd.js")) => Actual} */
export const inWorkerd = (it) => it;
