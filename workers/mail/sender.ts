import type { Logger } from 'pino';
import { issueToken } from '../../src/accounts/mail/links.js';
import { beginAttempt, removeFromOutbox, type Purpose } from '../../src/accounts/mail/outbox.js';
import { PAGE_PATHS, type Template } from '../../src/accounts/mail/templates.js';
import { messageOf } from '../../src/errors/rowcast-error.js';
import type { Queryable } from '../../src/postgres/connection.js';
import { isFinalRefusal, type Transport } from './transport.js';

export const MAX_ATTEMPTS = 10;

export interface SenderServices {
  readonly database: Queryable;
  readonly templates: Readonly<Record<Purpose, Template>>;
  readonly transport: Transport;
  /** From the settings, and never from a request's `Host`, with which a stranger could have links lead to them. */
  readonly publicUrl: string;
  readonly log: Logger;
}

/** One attempt at an entry of the outbox. Throws if another should follow. The token lives in this call alone. */
export async function sendEntry(services: SenderServices, id: string): Promise<void> {
  const { database, templates, transport, publicUrl, log } = services;
  const entry = await beginAttempt(database, id);
  if (!entry) return;
  const { purpose, email, attempts } = entry;
  const { subject, body, tokenSeconds } = templates[purpose];
  const token = await issueToken(database, entry, tokenSeconds);
  if (token !== undefined) {
    const link = `${publicUrl}${PAGE_PATHS[purpose]}?token=${token}`;
    const failure = await transport({ to: email, subject, link, body: body({ link, token, email }) }).catch(
      // A spam filter quotes the link that it objects to.
      (error: unknown) => ({ reason: messageOf(error).replaceAll(token, '[token]'), isFinal: isFinalRefusal(error) }),
    );
    if (failure) {
      const facts = { mailId: id, purpose, attempts, reason: failure.reason };
      if (!failure.isFinal && attempts < MAX_ATTEMPTS) {
        log.warn(facts, 'could not send a mail, and will try again');
        throw new Error('the mail was not sent');
      }
      log.error(facts, 'gave up on a mail');
    }
  }
  await removeFromOutbox(database, id);
}
