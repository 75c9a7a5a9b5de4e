import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    // Partners' text must stay text.
    rules: { "no-restricted-properties": ["error", { property: "innerHTML" }, { property: "outerHTML" }] },
  },
];
