import js from "@eslint/js";

export default [
  js.configs.recommended,
  { languageOptions: { globals: { Buffer: "readonly", console: "readonly", process: "readonly" } } },
  // node/http/dashboard.js, which ./run lint pipes in.
  {
    files: ["dashboard.js"],
    languageOptions: {
      globals: Object.fromEntries(
        [
          "AbortSignal", "TextEncoder", "URL", "document", "fetch", "location", "performance",
          "setTimeout",
        ].map((name) => [name, "readonly"]),
      ),
    },
  },
];
