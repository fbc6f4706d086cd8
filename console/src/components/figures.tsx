import { Paper, SimpleGrid, Text } from '@mantine/core';

/** A row of headline numbers, by their labels. */
export function Figures({ figures }: { figures: Readonly<Record<string, string>> }) {
  const entries = Object.entries(figures);
  return (
    <SimpleGrid component="dl" cols={{ base: 2, sm: entries.length }} m={0}>
      {entries.map(([label, value]) => (
        <Paper key={label} withBorder px="md" py="sm">
          <Text component="dt" size="sm" c="dimmed">
            {label}
          </Text>
          <Text component="dd" fz={22} fw={650}>
            {value}
          </Text>
        </Paper>
      ))}
    </SimpleGrid>
  );
}
