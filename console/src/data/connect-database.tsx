import { Box, Radio, Stack, TextInput } from '@mantine/core';
import { isNotEmpty, useForm } from '@mantine/form';
import { useNavigate } from 'react-router';
import { changeMetadata, useMetadata } from '../client/metadata.js';
import { pathTo } from '../client/paths.js';
import { Form } from '../components/form.js';
import { Page } from '../components/page.js';

export function ConnectDatabase() {
  const navigate = useNavigate();
  const form = useForm({
    initialValues: { name: useMetadata().sources.length === 0 ? 'default' : '', via: 'variable', address: '' },
    validate: { name: isNotEmpty('Give the database a name.'), address: isNotEmpty('Say where the database is.') },
  });
  const isVariable = form.values.via === 'variable';

  async function connect({ name, address }: typeof form.values): Promise<void> {
    const configuration = { connection_info: { database_url: isVariable ? { from_env: address } : address } };
    await changeMetadata({ type: 'pg_add_source', args: { name, configuration } });
    await navigate(pathTo('data', name));
  }

  return (
    <Page title="Connect a database" description="Serve the tables of a Postgres database.">
      <Box maw={560}>
        <Form form={form} verb="Connect" action={connect} done="Database connected">
          <TextInput label="Name" {...form.getInputProps('name')} />
          <Radio.Group label="Where its URL is kept" {...form.getInputProps('via')}>
            <Stack gap="xs" mt="xs">
              <Radio value="variable" label="In an environment variable of the server" />
              <Radio value="url" label="In the metadata" description="Its password then shows in every export." />
            </Stack>
          </Radio.Group>
          <TextInput
            label={isVariable ? 'Variable' : 'URL'}
            placeholder={isVariable ? 'ORDERS_DATABASE_URL' : 'postgres://user:password@host:5432/database'}
            autoComplete="off"
            {...form.getInputProps('address')}
          />
        </Form>
      </Box>
    </Page>
  );
}
