import { Group, Paper, Stack, Tabs, Text, Title } from '@mantine/core';
import { useDocumentTitle } from '@mantine/hooks';
import type { ReactNode } from 'react';
import { useLocation, useNavigate } from 'react-router';

interface Heading {
  title: string;
  description?: ReactNode;
  actions?: ReactNode;
  children?: ReactNode;
}

function Header({ title, description, actions, order }: Heading & { order: 1 | 2 }) {
  return (
    <Group justify="space-between" align="flex-start">
      <Stack gap={2} flex="1 1 260px" miw={0}>
        <Title order={order} className="as-written">
          {title}
        </Title>
        {description && (
          <Text component="div" size="sm" c="dimmed">
            {description}
          </Text>
        )}
      </Stack>
      {actions && <Group gap="xs">{actions}</Group>}
    </Group>
  );
}

interface PageProps extends Heading {
  /** Views of the page, each with an address from the console's root. */
  tabs?: readonly { label: string; to: string }[];
}

/** The frame of a view: its heading, which also names the browser's tab, and its content. */
export function Page({ tabs, children, ...heading }: PageProps) {
  useDocumentTitle(`${heading.title} · Rowcast`);
  const { pathname } = useLocation();
  const navigate = useNavigate();
  const open = tabs?.filter(({ to }) => `${pathname}/`.startsWith(`${to}/`)).sort((a, b) => b.to.length - a.to.length);
  const active = Math.max(0, tabs?.findIndex((tab) => tab === open?.[0]) ?? 0);
  return (
    <Stack p="lg" miw={0} flex={1}>
      <Header {...heading} order={1} />
      {tabs ? (
        <Tabs value={String(active)} onChange={(index) => void navigate(tabs[Number(index)]?.to ?? '.')}>
          <Tabs.List>
            {tabs.map(({ label }, index) => (
              <Tabs.Tab key={label} value={String(index)}>
                {label}
              </Tabs.Tab>
            ))}
          </Tabs.List>
          <Tabs.Panel value={String(active)} pt="md">
            <Stack>{children}</Stack>
          </Tabs.Panel>
        </Tabs>
      ) : (
        children
      )}
    </Stack>
  );
}

/** A titled card within a page. */
export function Section({ children, ...heading }: Heading) {
  return (
    <Paper component="section" aria-label={heading.title} withBorder p="md" miw={0}>
      <Stack gap="sm">
        <Header {...heading} order={2} />
        {children}
      </Stack>
    </Paper>
  );
}
