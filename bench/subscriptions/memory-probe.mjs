// Loaded into the server under test. On a signal it collects garbage and prints what is left.
process.on('SIGUSR2', () => {
  globalThis.gc();
  globalThis.gc();
  console.log(`memory ${JSON.stringify(process.memoryUsage())}`);
});
