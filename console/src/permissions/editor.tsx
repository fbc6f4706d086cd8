import { Anchor, Button, Checkbox, Grid, NumberInput, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { Link, useNavigate } from 'react-router';
import { useShape, type TableShape } from '../client/catalog.js';
import { displayName, operations, type Operation, type Permission } from '../client/document.js';
import { stringifyJson } from '../client/json.js';
import { changeMetadata } from '../client/metadata.js';
import { confirm } from '../components/confirm.js';
import { Form } from '../components/form.js';
import { LeaveGuard } from '../components/leave-guard.js';
import { Loaded } from '../components/loaded.js';
import { Page } from '../components/page.js';
import { tablePath } from '../components/table-sidebar.js';
import { ColumnChoice } from './column-choice.js';
import { draftOf, keysOf, permissionOf, type Draft } from './draft.js';
import { dropCommand, saveCommand, storedPermission, type Grant } from './grant.js';
import { Presets } from './presets.js';
import { Preview } from './preview.js';
import { RuleField, ruleFault } from './rule/rule-field.js';

const ruleLabels: Record<Operation, Partial<Record<'filter' | 'check', string>>> = {
  select: { filter: 'Rows that it may read' },
  insert: { check: 'Rows that it may insert' },
  update: { filter: 'Rows that it may update', check: 'What they must be afterwards' },
  delete: { filter: 'Rows that it may delete' },
};

function PermissionForm({ grant, shape }: { grant: Grant; shape: TableShape }) {
  const { source, entry, role, operation } = grant;
  const navigate = useNavigate();
  const stored = storedPermission(grant);
  const has = (key: keyof Permission): boolean => keysOf[operation].includes(key);
  const form = useForm<Draft>({
    initialValues: draftOf(operation, stored),
    validate: {
      filter: ruleFault,
      check: ruleFault,
      columns: ({ length }, { presets }) =>
        !stored && has('columns') && length + presets.length === 0 ? 'Choose at least one column.' : null,
    },
  });
  const draft = form.values;
  const bound = <Key extends keyof Draft>(key: Key) => ({
    value: draft[key],
    error: form.errors[key],
    onChange: (value: Draft[Key]) => form.setValues({ [key]: value }),
  });
  const writable = shape.columns.filter(({ generated }) => generated !== 'always');
  const computed = entry.computed_fields?.map(({ name }) => name) ?? [];
  const isJson = !ruleFault(draft.filter) && !ruleFault(draft.check);

  async function apply(command: Parameters<typeof changeMetadata>[0]): Promise<void> {
    await changeMetadata(command);
    await navigate(tablePath('permissions', source, entry.table));
  }
  const save = () => apply(saveCommand(grant, permissionOf(operation, draft, stored), draft.comment));
  const askToRemove = () =>
    confirm({
      title: 'Remove this permission?',
      body: `The role ${role} will no longer be able to ${operation} rows of ${displayName(entry.table)}, unless it inherits that.`,
      verb: 'Remove',
      action: () => apply(dropCommand(grant)),
      done: 'Permission removed',
    });
  const remove = stored && (
    <Button variant="light" color="red" onClick={askToRemove}>
      Remove permission
    </Button>
  );

  return (
    <Grid gap="xl">
      <Grid.Col span={{ base: 12, lg: 7 }}>
        <Form form={form} verb="Save permission" action={save} done="Permission saved" buttons={remove}>
          {(['filter', 'check'] as const).filter(has).map((key) => (
            <RuleField
              key={key}
              label={ruleLabels[operation][key] ?? ''}
              source={source}
              table={entry.table}
              {...bound(key)}
            />
          ))}
          {has('columns') && (
            <ColumnChoice
              label="Columns"
              names={(operation === 'select' ? shape.columns : writable).map(({ name }) => name)}
              {...bound('columns')}
            />
          )}
          {has('computed_fields') && computed.length > 0 && (
            <ColumnChoice label="Computed fields" names={computed} {...bound('computed_fields')} />
          )}
          {has('set') && <Presets columns={writable} {...bound('presets')} />}
          {has('limit') && (
            <NumberInput
              label="Row limit"
              placeholder="None"
              maw={200}
              allowNegative={false}
              allowDecimal={false}
              {...bound('limit')}
            />
          )}
          {has('allow_aggregations') && (
            <Checkbox
              label="Allow aggregates, such as count and sum"
              {...form.getInputProps('allow_aggregations', { type: 'checkbox' })}
            />
          )}
          {has('backend_only') && (
            <Checkbox
              label="Backend only"
              description="Needs the admin secret and x-hasura-use-backend-only-permissions."
              {...form.getInputProps('backend_only', { type: 'checkbox' })}
            />
          )}
          <TextInput label="Comment" {...form.getInputProps('comment')} />
        </Form>
        <LeaveGuard hasEdits={stringifyJson(draft) !== stringifyJson(draftOf(operation, stored))} />
      </Grid.Col>
      <Grid.Col span={{ base: 12, lg: 5 }} miw={0}>
        <Preview {...grant} permission={isJson ? permissionOf(operation, draft, stored) : undefined} />
      </Grid.Col>
    </Grid>
  );
}

export function Editor(grant: Grant) {
  const { source, entry, role, operation } = grant;
  const pathOf = (...rest: string[]) => tablePath('permissions', source, entry.table, ...rest);
  const stored = storedPermission(grant);
  const tabs = operations.map((name) => ({
    label: name.charAt(0).toUpperCase() + name.slice(1),
    to: pathOf(role, name),
  }));
  const description = (
    <>
      {stored ? `This role may ${operation} as follows.` : `This role has no ${operation} permission of its own yet.`}{' '}
      <Anchor component={Link} to={pathOf()} inherit underline="always">
        See all roles
      </Anchor>
    </>
  );
  // The form starts afresh when what is stored changes, so that an edit is never saved over one that was not seen.
  const version = pathOf(role, operation) + stringifyJson(stored);
  return (
    <Page title={`${role} on ${displayName(entry.table)}`} description={description} tabs={tabs}>
      <Loaded query={useShape(source, entry.table)}>
        {(shape) => <PermissionForm key={version} grant={grant} shape={shape} />}
      </Loaded>
    </Page>
  );
}
