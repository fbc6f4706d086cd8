import { defineConfig } from 'vite';

const server = process.env.ROWCAST_URL ?? 'http://127.0.0.1:8080';

// GraphiQL's style sheet embeds 370 kB of fonts, and the console uses the system's.
const withoutFonts = { postcssPlugin: 'without-fonts', AtRule: { 'font-face': (rule) => void rule.remove() } };

export default defineConfig(({ command }) => ({
  // The built page gets a <base> from the server, so that it works under any path that a proxy puts it at.
  base: command === 'build' ? './' : '/console/',
  css: { postcss: { plugins: [withoutFonts] } },
  build: {
    // The first that have `JSON.rawJSON` and `light-dark()`.
    target: ['chrome123', 'firefox135', 'safari18.4'],
    assetsInlineLimit: 0,
    reportCompressedSize: false,
    chunkSizeWarningLimit: 2000,
    license: { fileName: 'assets/licenses.md' },
    rolldownOptions: { checks: { pluginTimings: false, moduleLevelDirective: false } },
  },
  server: { proxy: { '^/(v1|v2)': { target: server, ws: true } } },
}));
