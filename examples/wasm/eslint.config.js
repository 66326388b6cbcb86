import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target", "www/lib"] },
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.browser, ...globals.worker, ...globals.node } } },
];
