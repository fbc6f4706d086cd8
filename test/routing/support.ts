import type { TestRowcast } from '../support/index.js';

export const at = (database_url: string, more = {}) => ({ database_url, use_prepared_statements: true, ...more });

/** Gives the source `default` this configuration, on its usual database unless that says otherwise. */
export function configure(app: TestRowcast, configuration: object) {
  return app.metadata('pg_update_source', {
    name: 'default',
    configuration: { connection_info: at(app.database.url), ...configuration },
  });
}

export const codeOf = (response) => response.errors?.[0].extensions.code;
