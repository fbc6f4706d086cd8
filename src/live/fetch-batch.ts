import type { RowcastError } from '../errors/rowcast-error.js';
import { Deadline } from '../execute/deadline.js';
import { runBound } from '../execute/run-statement.js';
import type { Database } from '../postgres/database.js';
import { isStalePlan, sqlStateOf } from '../postgres/errors.js';
import { multiplexedValues } from '../sql/statement.js';
import type { Values } from './cohort.js';
import type { Topic } from './topic.js';

export interface FetchedRow {
  /** The place of its values in the batch, from 1. */
  readonly position: number;
  readonly json: string;
}

// A pooler that has lost its server, or a server that is stopping or starting.
const PASSING_STATE = /^(08P01|57P)/;

/** Whether a failure says nothing about the subscriptions that met it. */
export const isPassing = (error: RowcastError): boolean =>
  error.code === 'postgres-error' || isStalePlan(error) || PASSING_STATE.test(sqlStateOf(error) ?? '');

export function fetchBatch(database: Database, topic: Topic, sets: readonly Values[]): Promise<FetchedRow[]> {
  const { statement, timeLimitSeconds } = topic;
  const values = multiplexedValues(statement, sets);
  if (timeLimitSeconds === undefined) return runBound(database, statement, values);
  return database.transaction(
    (connection) => runBound(new Deadline(timeLimitSeconds).guard(connection), statement, values),
    { readOnly: true },
  );
}
