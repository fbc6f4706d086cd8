import { Group, Input, Paper, SegmentedControl } from '@mantine/core';
import { useState } from 'react';
import { isJsonObject, jsonFault, parseJson, prettyJson, type JsonObject } from '../../client/json.js';
import { CodeEditor } from '../../components/code-editor.js';
import { Builder, type RuleProps } from './builder.js';

export const ruleFault = (text: string): string | null =>
  jsonFault(text) ?? (isJsonObject(parseJson(text)) ? null : 'A rule is a JSON object.');

interface RuleFieldProps extends Pick<RuleProps, 'source' | 'table'> {
  label: string;
  value: string;
  onChange: (text: string) => void;
}

/** A rule, in the builder or as JSON. */
export function RuleField({ label, source, table, value, onChange }: RuleFieldProps) {
  const [view, setView] = useState('Builder');
  const fault = ruleFault(value);
  const views = [{ value: 'Builder', label: 'Builder', disabled: fault !== null }, 'JSON'];
  return (
    <div role="group" aria-label={label}>
      <Group justify="space-between" mb={6}>
        <Input.Label labelElement="div">{label}</Input.Label>
        <SegmentedControl size="xs" aria-label="How to edit the rule" data={views} value={view} onChange={setView} />
      </Group>
      {view === 'JSON' ? (
        <CodeEditor
          label="Rule as JSON"
          language="json"
          minHeight={90}
          value={value}
          error={fault}
          onChange={onChange}
        />
      ) : (
        <Paper withBorder p="sm">
          <Builder
            source={source}
            table={table}
            rule={parseJson(value) as JsonObject}
            onChange={(rule) => onChange(prettyJson(rule))}
          />
        </Paper>
      )}
    </div>
  );
}
