import { RowcastError } from './rowcast-error.js';

const COMPLAINT = ' does not give a valid http or https URL';
const QUOTED_URL = new RegExp(String.raw`(?<!\\)"(?:[^"\\]|\\.){0,4000}"(?=${COMPLAINT})`, 'g');
const MAX_QUOTED_LENGTH = 500;

export const badUrl = (template: string): RowcastError =>
  new RowcastError('invalid-configuration', JSON.stringify(template.slice(0, MAX_QUOTED_LENGTH)) + COMPLAINT);

/**
 * The admin who sent a bad URL is shown it, and the log is not: a URL can hold a credential in any part, and one that is
 * not valid has no parts to tell apart. It takes any message, since that of `badUrl` becomes part of others.
 */
export const withoutBadUrl = (message: string): string => message.replace(QUOTED_URL, 'its URL');
