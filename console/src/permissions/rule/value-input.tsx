import { Autocomplete } from '@mantine/core';
import { useState } from 'react';
import type { Column } from '../../client/catalog.js';
import { jsonFault, parseJson, stringifyJson, type JsonValue } from '../../client/json.js';
import { USER_ID } from './clauses.js';

interface ValueInputProps {
  label: string;
  column: Column | undefined;
  /** Whether a list of the column's values is wanted. */
  isList?: boolean;
  value: JsonValue;
  onChange: (value: JsonValue) => void;
}

const textOf = (value: JsonValue): string => (typeof value === 'string' ? value : stringifyJson(value));

/** A session variable or a constant. What is typed for a text column stays text, even if it looks like a number. */
export function ValueInput({ label, column, isList, value, onChange }: ValueInputProps) {
  const takesJson = isList === true || /^[NBA]$/.test(column?.category ?? '') || /^jsonb?$/.test(column?.type ?? '');
  const valueOf = (text: string): JsonValue => (takesJson && !jsonFault(text) ? parseJson(text) : text);
  // Spaces and trailing zeros must survive while they are being typed.
  const [typed, setTyped] = useState(textOf(value));
  const text = stringifyJson(valueOf(typed)) === stringifyJson(value) ? typed : textOf(value);
  return (
    <Autocomplete
      size="xs"
      flex="1 1 130px"
      aria-label={label}
      placeholder={isList ? '["a", "b"] or X-Hasura-…' : 'A value, or X-Hasura-…'}
      data={column?.category === 'B' ? ['true', 'false'] : [USER_ID, 'X-Hasura-Org-Id', 'X-Hasura-Role']}
      value={text}
      onChange={(next) => {
        setTyped(next);
        onChange(valueOf(next));
      }}
    />
  );
}
