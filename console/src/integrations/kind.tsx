import type { LucideIcon } from 'lucide-react';
import type { ComponentType } from 'react';
import { useNavigate, useParams } from 'react-router';
import type { Metadata } from '../client/document.js';
import type { JsonObject } from '../client/json.js';
import { changeMetadata, useMetadata, type Command } from '../client/metadata.js';
import { pathTo } from '../client/paths.js';
import { BackButton, DeleteButton, NewButton } from '../components/buttons.js';
import { Empty } from '../components/empty.js';
import { CellLink, WholeListing, type ListingColumn } from '../components/listing.js';
import { Page } from '../components/page.js';
import { DraftForm } from '../forms/draft.js';
import { NotFound } from '../shell/fallbacks.js';

export interface Entry extends JsonObject {
  readonly name: string;
}

/** One kind of integration: how its entries are listed, edited, saved and deleted. */
export interface Kind<Item extends Entry> {
  readonly path: string;
  readonly title: string;
  readonly noun: string;
  readonly icon: LucideIcon;
  /** What one is for, in a sentence. */
  readonly purpose: string;
  /** What deleting one does. */
  readonly loss: string;
  readonly entriesOf: (metadata: Metadata) => readonly Item[];
  /** Those after the name. */
  readonly columns: readonly ListingColumn<Item>[];
  /** Here and below, `entry` is absent for a new one. */
  readonly draftOf: (metadata: Metadata, entry?: Item) => JsonObject;
  readonly Fields: ComponentType<{ entry?: Item }>;
  readonly saving: (draft: JsonObject, metadata: Metadata, entry?: Item) => Command | readonly Command[];
  readonly deleting: (entry: Item, metadata: Metadata) => Command | readonly Command[];
}

/** The commands are checked only as a whole, so one may remove what the next puts back. */
export const atomically = (commands: readonly Command[]): Command => ({ type: 'bulk_atomic', args: commands });

export function KindList<Item extends Entry>({
  kind,
  tabs,
}: {
  kind: Kind<Item>;
  tabs: readonly { label: string; to: string }[];
}) {
  const { path, title, noun, icon, purpose } = kind;
  const link = ({ name }: Item) => <CellLink to={pathTo('integrations', path, 'edit', name)}>{name}</CellLink>;
  const empty = (
    <Empty icon={icon} title={`There are no ${noun}s yet`}>
      {purpose} Choose “New {noun}” to add one.
    </Empty>
  );
  return (
    <Page
      title="Integrations"
      description="Add your own code and other services to the API, and decide what clients may ask of it."
      tabs={tabs}
      actions={<NewButton to={pathTo('integrations', path, 'new')}>{`New ${noun}`}</NewButton>}
    >
      <WholeListing
        label={title}
        columns={[{ title: 'Name', cell: link }, ...kind.columns]}
        items={kind.entriesOf(useMetadata())}
        empty={empty}
      />
    </Page>
  );
}

export function KindEditor<Item extends Entry>({ kind }: { kind: Kind<Item> }) {
  const { noun, Fields } = kind;
  const { name } = useParams();
  const metadata = useMetadata();
  const navigate = useNavigate();
  const list = pathTo('integrations', kind.path);
  const entry = kind.entriesOf(metadata).find((found) => found.name === name);
  if (name !== undefined && !entry) return <NotFound what={noun} back={list} />;

  async function save(draft: JsonObject): Promise<void> {
    await changeMetadata(kind.saving(draft, metadata, entry));
    if (!entry) await navigate(list);
  }
  const remove = entry && (
    <DeleteButton what={`the ${noun} “${entry.name}”`} commands={kind.deleting(entry, metadata)} back={list}>
      {kind.loss}
    </DeleteButton>
  );
  return (
    <Page
      title={name ?? `New ${noun}`}
      description={kind.purpose}
      actions={
        <>
          <BackButton to={list}>{kind.title}</BackButton>
          {remove}
        </>
      }
    >
      <DraftForm
        initial={kind.draftOf(metadata, entry)}
        save={save}
        verb={`${entry ? 'Save' : 'Create'} ${noun}`}
        done={entry ? 'Saved' : 'Created'}
      >
        <Fields entry={entry} />
      </DraftForm>
    </Page>
  );
}
