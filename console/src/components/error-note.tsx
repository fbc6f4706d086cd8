import { Alert, Button, Stack, Text } from '@mantine/core';
import { CircleAlert } from 'lucide-react';
import { useState } from 'react';
import { refresh } from '../client/cache.js';
import { isJsonArray, isJsonObject, type JsonValue } from '../client/json.js';
import { ApiError, isConflict } from '../client/request.js';

const MAX_REASONS = 10;

/** What Postgres said, or why each object would be inconsistent. */
function reasonsOf(internal: JsonValue | undefined): string[] {
  const { message, description, hint } = isJsonObject(internal) && isJsonObject(internal.error) ? internal.error : {};
  const listed = isJsonArray(internal) ? internal.filter(isJsonObject).map((item) => item.reason ?? item.message) : [];
  return [message, description, hint, ...listed].filter((reason) => typeof reason === 'string').slice(0, MAX_REASONS);
}

function ConflictNote({ error }: { error: Error }) {
  const [settled, setSettled] = useState<Error>();
  if (settled === error) return null;
  return (
    <Alert color="yellow" icon={<CircleAlert size={18} />} title="Someone else has changed the metadata">
      <Stack gap="xs" align="flex-start">
        <Text size="sm">Your change was not saved. Load theirs, look at it, and then save yours again.</Text>
        <Button size="xs" variant="default" onClick={() => void refresh().then(() => setSettled(error))}>
          Load the latest
        </Button>
      </Stack>
    </Alert>
  );
}

/** Goes beside whatever caused the error. Shows nothing without one. */
export function ErrorNote({ error }: { error: Error | null | undefined }) {
  if (!error) return null;
  if (isConflict(error)) return <ConflictNote error={error} />;
  const reasons = error instanceof ApiError ? reasonsOf(error.internal) : [];
  return (
    <Alert color="red" icon={<CircleAlert size={18} />}>
      {[...new Set([error.message, ...reasons])].map((line) => (
        <Text key={line} size="sm" className="as-written">
          {line}
        </Text>
      ))}
    </Alert>
  );
}
