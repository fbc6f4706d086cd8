import { Button, Group, Input, Select, Stack } from '@mantine/core';
import { Plus, X } from 'lucide-react';
import type { Column } from '../client/catalog.js';
import { IconButton } from '../components/icon-button.js';
import type { Draft } from './draft.js';
import { USER_ID } from './rule/clauses.js';
import { ValueInput } from './rule/value-input.js';

interface PresetsProps {
  columns: readonly Column[];
  value: Draft['presets'];
  onChange: (value: Draft['presets']) => void;
}

export function Presets({ columns, value: presets, onChange }: PresetsProps) {
  const free = columns.map(({ name }) => name).filter((name) => !presets.some(({ column }) => column === name));
  const [next] = free;
  return (
    <Input.Wrapper
      label="Presets"
      labelElement="div"
      description="The server sets these columns, and the caller cannot."
    >
      <Stack gap={6} mt={6}>
        {presets.map(({ column, value }, index) => (
          <Group key={column} gap={6} wrap="nowrap">
            <Select
              size="xs"
              aria-label="Preset column"
              searchable
              data={[column, ...free]}
              value={column}
              onChange={(chosen) => onChange(presets.with(index, { column: chosen ?? column, value }))}
            />
            <ValueInput
              label={`Preset of ${column}`}
              column={columns.find(({ name }) => name === column)}
              value={value}
              onChange={(typed) => onChange(presets.with(index, { column, value: typed }))}
            />
            <IconButton
              icon={X}
              label={`Remove the preset of ${column}`}
              onClick={() => onChange(presets.toSpliced(index, 1))}
            />
          </Group>
        ))}
        {next !== undefined && (
          <Button
            size="compact-xs"
            variant="subtle"
            mr="auto"
            leftSection={<Plus size={14} />}
            onClick={() => onChange([...presets, { column: next, value: USER_ID }])}
          >
            Add a preset
          </Button>
        )}
      </Stack>
    </Input.Wrapper>
  );
}
