export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** Whether a string, read as Latin-1 bytes, can be a header's value. */
export const isHeaderValue = (bytes: string): boolean => /^[\t\x20-\x7e\x80-\xff]*$/.test(bytes);

/** Headers travel as bytes, which Node reads from a string as Latin-1. */
export const headerBytes = (text: string): string => Buffer.from(text).toString('latin1');

export const headerText = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();
