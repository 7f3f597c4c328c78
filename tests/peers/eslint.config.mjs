import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { files: ["**/*.mjs"], languageOptions: { globals: { ...globals.node, document: "readonly" } } },
  {
    // The Things Stack promises ECMAScript 5.1 only, and calls these functions by name.
    files: ["packaging/*.js"],
    languageOptions: { ecmaVersion: 5, sourceType: "script" },
    rules: { "no-unused-vars": ["error", { varsIgnorePattern: "^(decode|encode)(Up|Down)link$" }] },
  },
];
