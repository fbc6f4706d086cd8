import { Center, Loader } from '@mantine/core';
import type { UseQueryResult } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { ErrorNote } from './error-note.js';

export const Loading = () => (
  <Center p="xl" role="status" aria-label="Loading">
    <Loader size="sm" />
  </Center>
);

/** A query's data once it is there. If reading it again fails, the last data stays under the error. */
export function Loaded<Data>({
  query,
  children,
}: {
  query: UseQueryResult<Data>;
  children: (data: Data) => ReactNode;
}) {
  if (query.isPending) return <Loading />;
  return (
    <>
      <ErrorNote error={query.error} />
      {query.data !== undefined && children(query.data)}
    </>
  );
}
