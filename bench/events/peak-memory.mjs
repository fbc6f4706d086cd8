// Loaded into a server with --import.
process.on('exit', () => console.log(`peak memory ${process.resourceUsage().maxRSS}`));
