import { MultiSelect, type MultiSelectProps } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import { shapeQuery } from '../client/catalog.js';
import type { QualifiedName } from '../client/document.js';

interface ColumnsSelectProps extends MultiSelectProps {
  source: string;
  /** Nothing can be chosen until there is one. */
  table: QualifiedName | null;
}

export function ColumnsSelect({ source, table, ...select }: ColumnsSelectProps) {
  const { data } = useQuery({ ...shapeQuery(source, table ?? { schema: '', name: '' }), enabled: table !== null });
  return <MultiSelect searchable disabled={!table} data={data?.columns.map(({ name }) => name)} {...select} />;
}
