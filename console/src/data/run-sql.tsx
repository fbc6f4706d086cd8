import { Alert, Button, Checkbox, Group, Pagination, Text, TextInput } from '@mantine/core';
import { useSessionStorage } from '@mantine/hooks';
import { Play } from 'lucide-react';
import { useState } from 'react';
import { changeSchema, runScript, useAction } from '../client/metadata.js';
import { project } from '../client/page.js';
import type { SqlReply } from '../client/sql.js';
import { CodeEditor } from '../components/code-editor.js';
import { confirm } from '../components/confirm.js';
import { ErrorNote } from '../components/error-note.js';
import { Grid } from '../components/grid.js';
import { Page } from '../components/page.js';
import { counted } from '../components/words.js';
import { changesSchema, destructiveKeyword } from './sql-effects.js';

const PAGE_SIZE = 100;

function Result({ result }: SqlReply) {
  const [page, setPage] = useState(1);
  if (!result) return <Alert color="teal" role="status" title="The SQL ran" />;
  const count = result.length - 1;
  const rows = result.slice(1 + (page - 1) * PAGE_SIZE, 1 + page * PAGE_SIZE);
  return (
    <>
      <Grid label="Result" columns={result[0] ?? []} rows={rows} />
      <Group justify="space-between">
        <Text size="sm" c="dimmed" role="status">
          {counted(count, 'row')}
        </Text>
        <Pagination
          size="sm"
          withControls={false}
          hideWithOnePage
          total={Math.ceil(count / PAGE_SIZE)}
          value={page}
          onChange={setPage}
        />
      </Group>
    </>
  );
}

export function RunSql({ source }: { source: string }) {
  const [sql, setSql] = useSessionStorage({ key: 'rowcast-sql', defaultValue: '', getInitialValueInEffect: false });
  const [options, setOptions] = useState({ read_only: false, cascade: false });
  const [migration, setMigration] = useState({ name: '', down: '' });
  // Made for one text, so that it does not carry over to the next statement.
  const [choice, setChoice] = useState<{ sql: string; isMigration: boolean }>();
  const isMigration =
    project !== undefined && (choice?.sql === sql ? choice.isMigration : !options.read_only && changesSchema(sql));

  const running = useAction(async (): Promise<SqlReply> => {
    if (!isMigration) return runScript(source, sql, options);
    const name = migration.name || 'run_sql';
    await changeSchema({ source, name, up: sql, down: migration.down, cascade: options.cascade });
    setMigration({ name: '', down: '' });
    return { result: null };
  });

  function run(): void {
    if (sql.trim() === '' || running.isPending) return;
    const keyword = options.read_only && !isMigration ? undefined : destructiveKeyword(sql);
    if (keyword === undefined) running.mutate();
    else {
      confirm({
        title: 'Run this SQL?',
        body: `It holds ${keyword}, so data may be lost for good.`,
        verb: 'Run it',
        action: () => {
          running.mutate();
          return Promise.resolve();
        },
      });
    }
  }

  const option = (key: keyof typeof options) => ({
    checked: options[key],
    onChange: () => setOptions({ ...options, [key]: !options[key] }),
  });
  return (
    <Page title="SQL" description="The statements run in one transaction, and the last one's rows are shown.">
      <CodeEditor
        label="Statements"
        language="sql"
        placeholder="SELECT now();"
        minHeight={200}
        value={sql}
        onChange={setSql}
        onRun={run}
      />
      <Group gap="lg">
        <Button leftSection={<Play size={16} />} title="Ctrl+Enter" loading={running.isPending} onClick={run}>
          Run
        </Button>
        {!isMigration && <Checkbox label="Read only" {...option('read_only')} />}
        <Checkbox label="Remove the metadata that depends on what is dropped" {...option('cascade')} />
        {project !== undefined && (
          <Checkbox
            label="This is a migration"
            checked={isMigration}
            onChange={() => setChoice({ sql, isMigration: !isMigration })}
          />
        )}
      </Group>
      {isMigration && (
        <>
          <TextInput
            label="Migration name"
            placeholder="run_sql"
            maw={360}
            value={migration.name}
            onChange={(event) => setMigration({ ...migration, name: event.currentTarget.value })}
          />
          <CodeEditor
            label="SQL that undoes it"
            language="sql"
            minHeight={80}
            value={migration.down}
            onChange={(down) => setMigration({ ...migration, down })}
          />
        </>
      )}
      <ErrorNote error={running.error} />
      {running.data && <Result {...running.data} />}
    </Page>
  );
}
