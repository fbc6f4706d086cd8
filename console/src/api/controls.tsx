import { useSchemaStore } from '@graphiql/react';
import { Group, Switch } from '@mantine/core';
import { useDebouncedValue, useDidUpdate } from '@mantine/hooks';
import { useEffect } from 'react';
import { jsonFault } from '../client/json.js';
import { useMetadata } from '../client/metadata.js';
import { readSecret } from '../client/secret.js';
import { useAccessibleMarkup, useEditorText } from './editors.js';
import { Explain } from './explain.js';
import type { Connection } from './transport.js';

/** Each role has a schema of its own, so it is read again when the headers or the metadata change. */
function useCurrentSchema(): void {
  const store = useSchemaStore();
  const [headers] = useDebouncedValue(useEditorText('headerEditor').trim(), 700);
  useDidUpdate(() => {
    if (headers === '' || !jsonFault(headers)) void store.introspect();
  }, [headers, useMetadata()]);
}

/** GraphiQL's `visiblePlugin` selects a plugin but leaves its pane shut. Only its button opens that. */
function useOpenExplorer(): void {
  useEffect(() => {
    const frame = requestAnimationFrame(() =>
      document.querySelector<HTMLElement>('[aria-label="Show Explorer"]')?.click(),
    );
    return () => cancelAnimationFrame(frame);
  }, []);
}

export function Controls({ value, onChange }: { value: Connection; onChange: (value: Connection) => void }) {
  useAccessibleMarkup();
  useCurrentSchema();
  useOpenExplorer();
  const toggle = (key: keyof Connection) => ({
    size: 'xs',
    checked: value[key],
    onChange: () => onChange({ ...value, [key]: !value[key] }),
  });
  return (
    <Group gap="md" wrap="nowrap">
      {readSecret() !== null && <Switch label="Send the admin secret" {...toggle('sendsSecret')} />}
      <Switch label="Relay" {...toggle('isRelay')} />
      <Explain isRelay={value.isRelay} />
    </Group>
  );
}
