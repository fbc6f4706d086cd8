// Loaded into the processes under soak. On a signal it collects garbage, and prints what the process still holds.
process.report.excludeNetwork = true;
process.on('SIGUSR2', () => {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  const sockets = process.report.getReport().libuv.filter(({ type }) => type === 'tcp').length;
  console.error(`usage ${JSON.stringify({ bytes: heapUsed + external, sockets })}`);
});
