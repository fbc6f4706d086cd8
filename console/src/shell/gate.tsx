import { Button, Center, Group, Paper, PasswordInput, Stack, Title } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import { useState, type ReactNode } from 'react';
import { metadataQuery, useAction } from '../client/metadata.js';
import { isDenied } from '../client/request.js';
import { keepSecret } from '../client/secret.js';
import { ErrorNote } from '../components/error-note.js';
import { Loading } from '../components/loaded.js';
import logo from './logo.svg';

const Card = ({ children }: { children: ReactNode }) => (
  <Center component="main" mih="100dvh" p="md" bg="var(--sunken)">
    <Paper withBorder p="xl" w={420}>
      <Stack>
        <Group gap="sm">
          <img src={logo} alt="" width={32} height={32} />
          <Title order={1}>Rowcast</Title>
        </Group>
        {children}
      </Stack>
    </Paper>
  </Center>
);

/** Shows its children once the metadata has been read, and asks for the admin secret if that takes one. */
export function Gate({ children }: { children: ReactNode }) {
  const { data, error, errorUpdateCount, refetch } = useQuery(metadataQuery);
  const [secret, setSecret] = useState('');
  const signIn = useAction(async () => {
    keepSecret(secret);
    await refetch({ throwOnError: true });
    setSecret('');
  });

  if (data && !isDenied(error)) return children;
  if (!error && errorUpdateCount === 0) return <Loading />;
  if (signIn.isIdle && !isDenied(error)) {
    return (
      <Card>
        <ErrorNote error={error} />
        <Button onClick={() => location.reload()}>Try again</Button>
      </Card>
    );
  }
  return (
    <Card>
      <Stack
        component="form"
        onSubmit={(event) => {
          event.preventDefault();
          signIn.mutate();
        }}
      >
        <PasswordInput
          label="Admin secret"
          description="The value of HASURA_GRAPHQL_ADMIN_SECRET. It is kept until you close this tab."
          autoComplete="current-password"
          autoFocus
          value={secret}
          onChange={(event) => setSecret(event.currentTarget.value)}
          error={isDenied(signIn.error) ? 'The server did not accept this secret.' : signIn.error?.message}
        />
        <Button type="submit" loading={signIn.isPending}>
          Sign in
        </Button>
      </Stack>
    </Card>
  );
}
