import { Deadline } from '../execute/deadline.js';
import { runBound } from '../execute/run-statement.js';
import { tagged } from '../execute/watched-runner.js';
import { multiplexedValues } from '../sql/statement.js';
import type { Values } from './cohort.js';
import type { LiveSource } from './live-source.js';
import type { Topic } from './topic.js';

export interface FetchedRow {
  /** The place of its values in the batch, from 1. */
  readonly position: number;
  readonly json: string;
}

export function fetchBatch(
  { name, database, monitor }: LiveSource,
  topic: Topic,
  sets: readonly Values[],
): Promise<FetchedRow[]> {
  const { timeLimitSeconds } = topic;
  const tagging = monitor.reporting.queryTags.get(name);
  const statement = tagging ? tagged(topic.statement, tagging, topic.tags) : topic.statement;
  const values = multiplexedValues(statement, sets);
  if (timeLimitSeconds === undefined) return runBound(database, statement, values);
  return database.transaction(
    (connection) => runBound(new Deadline(timeLimitSeconds).guard(connection), statement, values),
    { readOnly: true },
  );
}
