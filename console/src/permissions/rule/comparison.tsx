import { Select } from '@mantine/core';
import type { Column } from '../../client/catalog.js';
import { ownValue, type JsonObject, type JsonValue } from '../../client/json.js';
import { comparisonOn, USER_ID } from './clauses.js';
import { ValueInput } from './value-input.js';

interface Operator {
  readonly label: string;
  readonly takes?: 'list' | 'boolean' | 'column';
  readonly appliesTo?: (column: Column) => boolean;
}

const isText = ({ category }: Column): boolean => category === 'S';
const isJsonb = ({ type }: Column): boolean => type === 'jsonb';
const isContainer = (column: Column): boolean => isJsonb(column) || column.category === 'A';

const operators: Readonly<Record<string, Operator>> = {
  _eq: { label: 'equals' },
  _neq: { label: 'does not equal' },
  _gt: { label: 'is above' },
  _gte: { label: 'is at least' },
  _lt: { label: 'is below' },
  _lte: { label: 'is at most' },
  _in: { label: 'is one of', takes: 'list' },
  _nin: { label: 'is none of', takes: 'list' },
  _is_null: { label: 'is null', takes: 'boolean' },
  _like: { label: 'is like', appliesTo: isText },
  _ilike: { label: 'is like, in any case', appliesTo: isText },
  _regex: { label: 'matches the regex', appliesTo: isText },
  _contains: { label: 'contains', appliesTo: isContainer },
  _has_key: { label: 'has the key', appliesTo: isJsonb },
  _ceq: { label: 'equals the column', takes: 'column' },
  _cne: { label: 'differs from the column', takes: 'column' },
  _cgt: { label: 'is above the column', takes: 'column' },
  _clt: { label: 'is below the column', takes: 'column' },
};

interface ComparisonProps {
  columns: readonly Column[];
  column: Column;
  operator: string;
  value: JsonValue;
  onChange: (clause: JsonObject) => void;
}

export function Comparison({ columns, column, operator, value, onChange }: ComparisonProps) {
  const names = columns.map(({ name }) => name);
  const { takes } = ownValue(operators, operator) ?? {};
  const offered = Object.keys(operators).filter((name) => operators[name]?.appliesTo?.(column) ?? true);
  const choices = [...new Set([...offered, operator])].map((name) => ({
    value: name,
    label: ownValue(operators, name)?.label ?? name,
  }));
  const setValue = (next: JsonValue) => onChange({ [column.name]: { [operator]: next } });

  function setOperator(name: string): void {
    const wanted = ownValue(operators, name)?.takes;
    const first = { list: [], boolean: true, column: column.name, value: USER_ID }[wanted ?? 'value'];
    onChange({ [column.name]: { [name]: wanted === takes ? value : first } });
  }

  function operand() {
    const select = { size: 'xs', flex: '1 1 130px', 'aria-label': 'Value' };
    if (takes === 'boolean' && typeof value === 'boolean') {
      return (
        <Select
          {...select}
          data={['true', 'false']}
          value={String(value)}
          onChange={(text) => setValue(text === 'true')}
        />
      );
    }
    if (takes === 'column' && typeof value === 'string') {
      return <Select {...select} searchable data={names} value={value} onChange={setValue} />;
    }
    return <ValueInput label="Value" column={column} isList={takes !== undefined} value={value} onChange={setValue} />;
  }

  return (
    <>
      <Select
        size="xs"
        flex="1 1 120px"
        aria-label="Column"
        searchable
        data={names}
        value={column.name}
        onChange={(chosen) => onChange(comparisonOn(columns.find(({ name }) => name === chosen) ?? column))}
      />
      <Select
        size="xs"
        flex="1 1 120px"
        aria-label="Comparison"
        data={choices}
        value={operator}
        onChange={(name) => setOperator(name ?? operator)}
      />
      {operand()}
    </>
  );
}
