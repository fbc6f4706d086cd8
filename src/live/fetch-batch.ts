import { Deadline } from '../execute/deadline.js';
import { runBound } from '../execute/run-statement.js';
import type { Database } from '../postgres/database.js';
import { multiplexedValues } from '../sql/statement.js';
import type { Values } from './cohort.js';
import type { Topic } from './topic.js';

export interface FetchedRow {
  /** The place of its values in the batch, from 1. */
  readonly position: number;
  readonly json: string;
}

export function fetchBatch(database: Database, topic: Topic, sets: readonly Values[]): Promise<FetchedRow[]> {
  const { statement, timeLimitSeconds } = topic;
  const values = multiplexedValues(statement, sets);
  if (timeLimitSeconds === undefined) return runBound(database, statement, values);
  return database.transaction(
    (connection) => runBound(new Deadline(timeLimitSeconds).guard(connection), statement, values),
    { readOnly: true },
  );
}
