import { hash, randomBytes } from 'node:crypto';

export const randomToken = (): string => randomBytes(24).toString('hex');

/** What is stored of a token. With 192 random bits behind it, a fast hash is enough. */
export const tokenHash = (token: string): string => hash('sha256', token, 'base64url');
