export interface QueryTagOptions {
  readonly format: keyof typeof formats;
  readonly omitsRequestId: boolean;
}

type Tags = readonly (readonly [key: string, value: string])[];

// Percent-encoding leaves nothing that could end the comment or open another, whatever a client calls its request.
const escaped = (value: string): string =>
  encodeURIComponent(Buffer.from(value).toString()).replace(/[*']/g, (mark) => `%${mark === '*' ? '2A' : '27'}`);

const standard = (tags: Tags): string => `/* ${tags.map(([key, value]) => `${key}=${escaped(value)}`).join(', ')} */`;

function sqlcommenter(tags: Tags): string {
  const pairs = tags.map(([key, value]) => `${key}='${escaped(value)}'`);
  return `/* ${pairs.sort().join(',')} */`;
}

const formats = {
  standard: (text: string, tags: Tags) => `${text} ${standard(tags)}`,
  standard_prepended: (text: string, tags: Tags) => `${standard(tags)} ${text}`,
  sqlcommenter: (text: string, tags: Tags) => `${text} ${sqlcommenter(tags)}`,
};

/** A statement's text with a comment that holds those of the tags that have a value. */
export function withQueryTags(
  text: string,
  { format }: QueryTagOptions,
  tags: Readonly<Record<string, string | undefined>>,
): string {
  const given = Object.entries(tags).flatMap(([key, value]) => (value ? [[key, value] as const] : []));
  return formats[format](text, given);
}
