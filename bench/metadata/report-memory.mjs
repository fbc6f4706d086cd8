// Loaded into the server, which then prints its memory after a full collection whenever it gets SIGUSR2.
process.on('SIGUSR2', () => {
  globalThis.gc();
  globalThis.gc();
  console.log(`memory ${JSON.stringify({ ...process.memoryUsage(), peak: process.resourceUsage().maxRSS * 1024 })}`);
});
