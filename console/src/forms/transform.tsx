import { Button, Group, Select } from '@mantine/core';
import { FlaskConical } from 'lucide-react';
import { useState } from 'react';
import { isJsonObject, jsonFault, parseJson, prettyJson, type JsonObject, type JsonValue } from '../client/json.js';
import { useAction } from '../client/metadata.js';
import { call } from '../client/request.js';
import { CodeEditor } from '../components/code-editor.js';
import { ErrorNote } from '../components/error-note.js';
import { Section } from '../components/page.js';
import { useDraft } from './draft.js';
import { CheckField, CodeField, JsonField, Row, SelectField, TextField, textOf } from './fields.js';

const methods = [
  { value: '', label: 'POST, as without a transform' },
  ...['GET', 'POST', 'PUT', 'PATCH', 'DELETE'].map((value) => ({ value, label: value })),
];

const bodies = [
  { value: '', label: 'Leave it as it is', body: undefined },
  { value: 'transform', label: 'Fill in a template', body: { action: 'transform', template: '{{$body}}' } },
  {
    value: 'x_www_form_urlencoded',
    label: 'Send a form',
    body: { action: 'x_www_form_urlencoded', form_template: {} },
  },
  { value: 'remove', label: 'Send none', body: { action: 'remove' } },
];

interface TransformProps {
  /** Of the request transform in the draft. */
  path: string;
  /** Of the URL that would be called without it. */
  urlPath: string;
  /** A body such as the server would send. */
  sample: JsonValue;
}

interface Transformed {
  readonly webhook_url: string;
  readonly method: string;
  readonly headers: readonly (readonly [string, string])[];
  readonly body: JsonValue;
}

/** The server tries a transform without its own variables, which may be secret, so each stands for its name. */
function standIns(url: string): Record<string, string> {
  const variables = Array.from(url.matchAll(/\{\{\s*(\w+)\s*\}\}/g), ({ 1: name = '', index }) => [
    name,
    index === 0 ? `https://${name.toLowerCase().replaceAll('_', '-')}.example` : name,
  ]);
  return Object.fromEntries(variables) as Record<string, string>;
}

async function tryTransform(transform: JsonObject, url: string, body: JsonValue): Promise<string> {
  const holder = isJsonObject(body) && isJsonObject(body.event) ? body.event : body;
  const request = await call<Transformed>('test_webhook_transform', {
    webhook_url: url,
    env: standIns(url),
    body,
    session_variables: isJsonObject(holder) ? holder.session_variables : null,
    request_headers: [['content-type', 'application/json']],
    request_transform: { ...transform, method: transform.method ?? 'POST' },
  });
  const headers = request.headers.map(([name, value]) => `${name}: ${value}`);
  const text = typeof request.body === 'string' ? request.body : prettyJson(request.body);
  return [`${request.method} ${request.webhook_url}`, ...headers, '', text].join('\n');
}

function Trial({ path, urlPath, sample }: TransformProps) {
  const { get } = useDraft();
  const [edited, setEdited] = useState<string>();
  const text = edited ?? prettyJson(sample);
  const fault = jsonFault(text);
  const transform = get(path);
  const url = textOf(get(urlPath)) || 'https://webhook.example';
  const trial = useAction(() => tryTransform(isJsonObject(transform) ? transform : {}, url, parseJson(text)));
  return (
    <>
      <CodeEditor label="Sample body" language="json" value={text} onChange={setEdited} error={fault} maxHeight={220} />
      <Group>
        <Button
          variant="default"
          leftSection={<FlaskConical size={16} />}
          disabled={fault !== null}
          loading={trial.isPending}
          onClick={() => trial.mutate()}
        >
          Try the transform
        </Button>
      </Group>
      <ErrorNote error={trial.error} />
      {trial.data && <CodeEditor label="The request that would be sent" language="text" value={trial.data} />}
    </>
  );
}

function BodyFields({ path }: { path: string }) {
  const { get, set } = useDraft();
  // Version 1 of a transform has a bare template.
  if (typeof get(`${path}.body`) === 'string') return <CodeField path={`${path}.body`} label="Body template" />;
  const action = textOf(get(`${path}.body.action`));
  function choose(chosen: string | null): void {
    set(`${path}.version`, 2);
    set(`${path}.body`, bodies.find(({ value }) => value === chosen)?.body);
  }
  return (
    <>
      <Select
        label="Body"
        data={bodies.map(({ value, label }) => ({ value, label }))}
        value={action}
        onChange={choose}
      />
      {action === 'transform' && <CodeField path={`${path}.body.template`} label="Body template" minHeight={80} />}
      {action === 'x_www_form_urlencoded' && <JsonField path={`${path}.body.form_template`} label="Form fields" />}
    </>
  );
}

export function TransformSection(props: TransformProps) {
  const { path } = props;
  const isOn = Boolean(useDraft().get(path));
  return (
    <Section title="Transform" description="Reshape the request with templates, for a receiver that you cannot change.">
      <CheckField path={path} label="Transform the request" on={{ version: 2, template_engine: 'Kriti' }} />
      {isOn && (
        <>
          <Row>
            <SelectField path={`${path}.method`} label="Method" data={methods} />
            <TextField path={`${path}.url`} label="URL template" placeholder="{{$base_url}}/path" />
          </Row>
          <Row>
            <JsonField path={`${path}.query_params`} label="Query parameters" placeholder='{ "id": "{{$body.id}}" }' />
            <JsonField
              path={`${path}.request_headers.add_headers`}
              label="Added headers"
              placeholder='{ "x-id": "{{$body.id}}" }'
            />
          </Row>
          <BodyFields path={path} />
          <Trial {...props} />
        </>
      )}
    </Section>
  );
}
