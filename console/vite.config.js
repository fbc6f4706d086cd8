import { defineConfig } from 'vite';

const server = process.env.ROWCAST_URL ?? 'http://127.0.0.1:8080';

export default defineConfig(({ command }) => ({
  // The built page gets a <base> from the server, so that it works under any path that a proxy puts it at.
  base: command === 'build' ? './' : '/console/',
  build: {
    // The content security policy allows no fonts or scripts in data: URLs.
    assetsInlineLimit: 0,
    reportCompressedSize: false,
    chunkSizeWarningLimit: 2000,
    license: { fileName: 'assets/licenses.md' },
    rolldownOptions: { checks: { pluginTimings: false, moduleLevelDirective: false } },
  },
  server: { proxy: { '^/(v1|v2)': { target: server, ws: true } } },
}));
