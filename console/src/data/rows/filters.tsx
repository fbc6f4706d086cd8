import { Button, Group, Pill, Select, TextInput } from '@mantine/core';
import { useForm } from '@mantine/form';
import { filterOperators, type Filter } from './statements.js';

const operatorChoices = Object.entries(filterOperators).map(([value, { label }]) => ({ value, label }));

const takesValue = ({ operator }: Filter): boolean => operator !== 'null' && operator !== 'notnull';

const describe = (filter: Filter): string =>
  [filter.column, filterOperators[filter.operator].label, ...(takesValue(filter) ? [filter.value] : [])].join(' ');

interface FiltersProps {
  filters: readonly Filter[];
  onChange: (filters: readonly Filter[]) => void;
}

export function NewFilter({ columns, filters, onChange }: FiltersProps & { columns: readonly string[] }) {
  const form = useForm<Filter>({ initialValues: { column: columns[0] ?? '', operator: 'eq', value: '' } });
  const add = form.onSubmit((filter) => {
    onChange([...filters, filter]);
    form.setFieldValue('value', '');
  });
  return (
    <form onSubmit={add}>
      <Group gap="xs">
        <Select aria-label="Column" searchable w={180} data={columns} {...form.getInputProps('column')} />
        <Select aria-label="Comparison" w={130} data={operatorChoices} {...form.getInputProps('operator')} />
        {takesValue(form.values) && (
          <TextInput aria-label="Value" placeholder="Value" {...form.getInputProps('value')} />
        )}
        <Button type="submit" variant="default">
          Filter
        </Button>
      </Group>
    </form>
  );
}

export function AppliedFilters({ filters, onChange }: FiltersProps) {
  if (filters.length === 0) return null;
  return (
    <Group gap="xs">
      {filters.map((filter, index) => (
        <Pill
          key={index}
          size="md"
          withRemoveButton
          removeButtonProps={{ 'aria-label': `Remove ${describe(filter)}`, 'aria-hidden': false, tabIndex: 0 }}
          onRemove={() => onChange(filters.toSpliced(index, 1))}
        >
          {describe(filter)}
        </Pill>
      ))}
    </Group>
  );
}
