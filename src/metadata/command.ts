import type { z } from 'zod';
import type { JsonValue } from '../json/value.js';
import type { MetadataDocument } from './document/document.js';
import { parseWith, type OnUnknownKey } from './parse.js';

/** A metadata command: a pure function from one document to the next. Its errors' paths start at `args`. */
export type DocumentCommand = (
  document: MetadataDocument,
  args: JsonValue,
  onUnknownKey?: OnUnknownKey,
) => MetadataDocument;

export function documentCommand<Args>(
  schema: z.ZodType<Args>,
  apply: (document: MetadataDocument, args: Args) => MetadataDocument,
): DocumentCommand {
  return (document, args, onUnknownKey) => apply(document, parseWith(schema, args, onUnknownKey));
}
