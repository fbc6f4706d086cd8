// Loaded into a process to plant a leak: it keeps 8 MB more at each rest.
const kept = [];
process.prependListener('SIGUSR2', () => kept.push(Buffer.alloc(8 * 2 ** 20)));
