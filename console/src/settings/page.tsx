import { Stack } from '@mantine/core';
import { Page } from '../components/page.js';
import { Inconsistencies } from './inconsistencies.js';
import { Export, Import, Reload, Reset } from './metadata-sections.js';

export default function SettingsPage() {
  return (
    <Page
      title="Settings"
      description="The metadata is everything that this console defines, apart from tables and their rows."
    >
      <Stack maw={880}>
        <Inconsistencies />
        <Reload />
        <Export />
        <Import />
        <Reset />
      </Stack>
    </Page>
  );
}
