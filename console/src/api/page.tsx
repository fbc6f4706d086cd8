import 'graphiql/style.css';
import './graphiql.css';
import type { GraphiQLPlugin } from '@graphiql/react';
import { useComputedColorScheme, VisuallyHidden } from '@mantine/core';
import { useDocumentTitle } from '@mantine/hooks';
import { GraphiQL } from 'graphiql';
import { ListTree } from 'lucide-react';
import { useImperativeHandle, useMemo, useRef, useState, type Ref } from 'react';
import { Controls } from './controls.js';
import { useEditors } from './editors.js';
import { Explorer } from './explorer/explorer.js';
import { storage } from './storage.js';
import { createFetcher } from './transport.js';

const WELCOME = `# Tick fields on the left, or type.
# Ctrl+Space completes.
# Ctrl+Enter runs.
#
# To act as a user, send headers:
# {"x-hasura-role": "user",
#  "x-hasura-user-id": "1"}
`;

const explorer: GraphiQLPlugin = { title: 'Explorer', icon: () => <ListTree strokeWidth={1.5} />, content: Explorer };
const plugins = [explorer];

/** Lets the fetcher, which is made outside GraphiQL, read the variables as they were typed. */
function VariablesReader({ ref }: { ref: Ref<() => string> }) {
  const { variableEditor } = useEditors();
  useImperativeHandle(ref, () => () => variableEditor?.getValue() ?? '', [variableEditor]);
  return null;
}

export default function ApiPage() {
  useDocumentTitle('API · Rowcast');
  const [connection, setConnection] = useState({ isRelay: false, sendsSecret: true });
  const readVariables = useRef<() => string>(null);
  const fetcher = useMemo(() => createFetcher(connection, () => readVariables.current?.() ?? ''), [connection]);
  return (
    <div className="api-page">
      <VisuallyHidden component="h1">API</VisuallyHidden>
      <GraphiQL
        fetcher={fetcher}
        storage={storage}
        plugins={plugins}
        defaultQuery={WELCOME}
        defaultEditorToolsVisibility="headers"
        shouldPersistHeaders={false}
        dangerouslyAssumeSchemaIsValid
        forcedTheme={useComputedColorScheme('light', { getInitialValueInEffect: false })}
      >
        <GraphiQL.Logo>
          <VariablesReader ref={readVariables} />
          <Controls value={connection} onChange={setConnection} />
        </GraphiQL.Logo>
      </GraphiQL>
    </div>
  );
}
