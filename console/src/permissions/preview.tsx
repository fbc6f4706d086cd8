import { Button, Group, Text, TextInput } from '@mantine/core';
import { Eye } from 'lucide-react';
import { useState } from 'react';
import type { Operation, Permission } from '../client/document.js';
import { ownValue, stringifyJson, type JsonObject, type JsonValue } from '../client/json.js';
import { useAction } from '../client/metadata.js';
import { call } from '../client/request.js';
import { ErrorNote } from '../components/error-note.js';
import { Grid } from '../components/grid.js';
import { Section } from '../components/page.js';
import { counted } from '../components/words.js';
import type { Grant } from './grant.js';

const MAX_ROWS = 50;

const wording: Record<Operation, string> = {
  select: 'would see',
  insert: 'could have inserted',
  update: 'could update',
  delete: 'could delete',
};

interface Previewed {
  readonly columns: readonly string[];
  readonly rows: readonly JsonObject[];
}

const asCell = (value: JsonValue = null) =>
  value === null || typeof value === 'string' ? value : stringifyJson(value);

function variablesIn(rule: unknown): string[] {
  const names =
    stringifyJson(rule)
      .toLowerCase()
      .match(/(?<=")x-hasura-[\w-]+(?=")/g) ?? [];
  return [...new Set(names)].filter((name) => name !== 'x-hasura-role');
}

/** `permission` is absent while the form holds a rule that is not JSON. */
export function Preview({ source, entry, role, operation, permission }: Grant & { permission?: Permission }) {
  const [session, setSession] = useState<Record<string, string>>({});
  const names = variablesIn(operation === 'insert' ? permission?.check : permission?.filter);
  const session_variables = Object.fromEntries(names.map((name) => [name, session[name] ?? '']));
  const args = {
    source,
    table: entry.table,
    role,
    type: operation,
    permission,
    session_variables,
    limit: MAX_ROWS + 1,
  };
  const { mutate, data, error, isPending, variables } = useAction((sent: object) =>
    call<Previewed>('pg_preview_permission', sent),
  );
  const isStale = stringifyJson(variables) !== stringifyJson(args);

  function result({ columns, rows }: Previewed) {
    const count = rows.length > MAX_ROWS ? `more than ${MAX_ROWS} rows` : counted(rows.length, 'row');
    const cells = rows.slice(0, MAX_ROWS).map((row) => columns.map((column) => asCell(ownValue(row, column))));
    return (
      <>
        <Text size="sm" role="status">
          {isStale ? 'This preview is from before your last edit.' : `This user ${wording[operation]} ${count}.`}
          {!isStale && columns.length === 0 && ' Choose some columns to see them.'}
        </Text>
        {rows.length > 0 && columns.length > 0 && <Grid label="Previewed rows" columns={columns} rows={cells} />}
      </>
    );
  }

  return (
    <Section title="Preview" description={`The rows that a user ${wording[operation]}, before you save.`}>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          mutate(args);
        }}
      >
        <Group gap="xs" align="flex-end">
          {names.map((name) => (
            <TextInput
              key={name}
              label={name}
              flex="1 1 160px"
              value={session_variables[name]}
              onChange={(event) => setSession({ ...session, [name]: event.currentTarget.value })}
            />
          ))}
          <Button
            type="submit"
            variant="default"
            leftSection={<Eye size={16} />}
            disabled={!permission}
            loading={isPending}
          >
            Preview rows
          </Button>
        </Group>
      </form>
      <ErrorNote error={error} />
      {data && result(data)}
    </Section>
  );
}
