import { Select, type SelectProps } from '@mantine/core';
import { displayName, nameKey, type QualifiedName } from '../client/document.js';

interface TableSelectProps extends Pick<SelectProps, 'label' | 'aria-label' | 'error' | 'size'> {
  tables: readonly QualifiedName[];
  value?: QualifiedName | null;
  onChange: (table: QualifiedName) => void;
}

export function TableSelect({ tables, value, onChange, ...select }: TableSelectProps) {
  function choose(key: string | null): void {
    const table = tables.find((candidate) => nameKey(candidate) === key);
    if (table) onChange({ schema: table.schema, name: table.name });
  }
  const data = tables.map((table) => ({ value: nameKey(table), label: displayName(table) }));
  return <Select searchable data={data} value={value ? nameKey(value) : null} onChange={choose} {...select} />;
}
