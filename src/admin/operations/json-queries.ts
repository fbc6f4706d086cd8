import { z } from 'zod';
import { ADMIN_ROLE } from '../../auth/identity.js';
import { RowcastError } from '../../errors/rowcast-error.js';
import { runJsonQuery } from '../../execute/json-query.js';
import { sourceName } from '../../metadata/document/common.js';
import { parseWith } from '../../metadata/parse.js';
import { reading, type Operation } from '../operation.js';
import { servedSource } from './inspection.js';

const addressed = z.object({ source: sourceName });

const jsonQuery = (type: string): Operation =>
  reading(async ({ args, draft, identity }) => {
    const source = servedSource(draft.model, parseWith(addressed, args).source);
    if (source.routing.template && identity.role !== ADMIN_ROLE) {
      // These run on the primary, which the template may exist to keep the role from.
      throw new RowcastError(
        'not-supported',
        'a source with a connection template takes JSON queries only from admins',
      );
    }
    await draft.reconcile();
    const connection = await draft.transactions.on(source.connection, source.connection.isolationLevel);
    return runJsonQuery(type, args, {
      model: draft.model,
      source,
      identity,
      connection,
      settings: draft.services.settings,
    });
  });

export const jsonQueryOperations = Object.fromEntries(
  ['select', 'insert', 'update', 'delete', 'count'].map((type) => [type, jsonQuery(type)]),
);
