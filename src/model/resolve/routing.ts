import type { Environment } from '../../config/setting.js';
import { messageOf } from '../../errors/rowcast-error.js';
import { KritiError } from '../../kriti/error.js';
import { compileTemplate, type Template } from '../../kriti/template.js';
import type { ConnectionInfo, SourceEntry } from '../../metadata/document/source.js';
import type { ConnectionOptions } from '../../postgres/database.js';
import { invalid } from '../inconsistency.js';
import type { Route, Routing } from '../routing.js';
import { connectionOptions, resolveConnection } from './connection.js';
import { Memo } from './memo.js';

export function compileConnectionTemplate({ template }: { readonly template: string }): Template {
  try {
    return compileTemplate(template);
  } catch (error) {
    if (!(error instanceof KritiError)) throw error;
    throw invalid(
      `the connection template cannot be read at ${error.start.line}:${error.start.column}: ${error.message}`,
    );
  }
}

const routings = new Memo<Routing>();

/** Connects to nothing: a replica that is down must not take its source out of the schema. */
export function resolveRouting(entry: SourceEntry, environment: Environment): Routing {
  const { read_replicas = [], connection_set = [], connection_template } = entry.configuration;
  function optionsOf(info: ConnectionInfo, label: string): ConnectionOptions {
    try {
      return connectionOptions(info, environment);
    } catch (error) {
      throw invalid(`${label}: ${messageOf(error)}`);
    }
  }

  return routings.of(entry.configuration, [environment], () => {
    const [first, ...others] = read_replicas.map((info, index) => optionsOf(info, `read_replicas[${index}]`));
    const members = connection_set.map(({ name, connection_info }): [string, Route] => {
      const label = `connection_set.${name}`;
      return [name, { kind: 'connection_set', name: label, connections: [optionsOf(connection_info, label)] }];
    });
    return {
      primary: { kind: 'primary', name: 'primary', connections: [resolveConnection(entry, environment)] },
      replicas: first && { kind: 'read_replicas', name: 'read_replicas', connections: [first, ...others] },
      members: new Map(members),
      template: connection_template && compileConnectionTemplate(connection_template),
    };
  });
}
