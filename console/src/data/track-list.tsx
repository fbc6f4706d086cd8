import { Button, Group } from '@mantine/core';
import type { ReactNode } from 'react';
import { changeMetadata, useAction, type Command } from '../client/metadata.js';
import { ErrorNote } from '../components/error-note.js';
import { Section } from '../components/page.js';
import { VirtualList } from '../components/virtual-list.js';

interface TrackListProps<Item> {
  title: string;
  description: string;
  items: readonly Item[];
  nameOf: (item: Item) => string;
  track: (items: readonly Item[]) => Command | Command[];
  children: (item: Item) => ReactNode;
}

/** Things that could be served, each a click away. Shows nothing if there are none. */
export function TrackList<Item>({ title, description, items, nameOf, track, children }: TrackListProps<Item>) {
  const { mutate, isPending, error, variables } = useAction((some: readonly Item[]) => changeMetadata(track(some)));
  if (items.length === 0) return null;
  const isTracking = (item: Item): boolean => isPending && variables.map(nameOf).includes(nameOf(item));
  const trackAll = (
    <Button size="xs" loading={isPending && variables.length > 1} disabled={isPending} onClick={() => mutate(items)}>
      Track all {items.length}
    </Button>
  );
  return (
    <Section title={title} description={description} actions={items.length > 1 && trackAll}>
      <ErrorNote error={error} />
      <VirtualList label={title} items={items} rowHeight={44} maxHeight={352}>
        {(item) => (
          <Group h="100%" gap="sm" px={4} wrap="nowrap" style={{ borderTop: 'var(--line)' }}>
            {children(item)}
            <Button
              size="xs"
              variant="default"
              ml="auto"
              flex="none"
              aria-label={`Track ${nameOf(item)}`}
              loading={isTracking(item)}
              disabled={isPending}
              onClick={() => mutate([item])}
            >
              Track
            </Button>
          </Group>
        )}
      </VirtualList>
    </Section>
  );
}
