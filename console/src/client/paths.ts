/** The console's address for these segments, each of which may hold any character. */
export const pathTo = (...segments: readonly string[]): string => `/${segments.map(encodeURIComponent).join('/')}`;
