import { Button, Checkbox, Group, Input, SimpleGrid } from '@mantine/core';
import type { ReactNode } from 'react';

interface ColumnChoiceProps {
  label: string;
  names: readonly string[];
  value: readonly string[] | '*';
  onChange: (value: readonly string[]) => void;
  error?: ReactNode;
}

export function ColumnChoice({ label, names, value, onChange, error }: ColumnChoiceProps) {
  const chosen = new Set(value === '*' ? names : value);
  const isAll = names.every((name) => chosen.has(name));
  // A column that is gone must show, or nobody could tell why the permission is refused.
  const shown = [...new Set([...names, ...chosen])];
  const toggle = (toggled: string) => onChange(shown.filter((name) => chosen.has(name) !== (name === toggled)));
  return (
    <div role="group" aria-label={label}>
      <Group justify="space-between" mb={6}>
        <Input.Label labelElement="div">{label}</Input.Label>
        <Button size="compact-xs" variant="subtle" onClick={() => onChange(isAll ? [] : names)}>
          {isAll ? 'Choose none' : 'Choose all'}
        </Button>
      </Group>
      <SimpleGrid cols={{ base: 2, lg: 3 }} spacing="xs" mah={260} p={4} style={{ overflowY: 'auto' }}>
        {shown.map((name) => (
          <Checkbox
            key={name}
            label={names.includes(name) ? name : `${name} (unavailable)`}
            className="as-written"
            checked={chosen.has(name)}
            onChange={() => toggle(name)}
          />
        ))}
      </SimpleGrid>
      {error && <Input.Error mt={4}>{error}</Input.Error>}
    </div>
  );
}
