import { boolean, integer, oneOf, text, type SettingTable, type SettingValues } from '../setting.js';

const matching =
  (pattern: RegExp, expected: string) =>
  (value: string): string => {
    if (pattern.test(value.trim())) return value.trim();
    throw new Error(`must be ${expected}`);
  };

function httpUrl(value: string): string {
  if (/^\s*https?:\/\//i.test(value) && URL.canParse(value)) return value.trim();
  throw new Error('must be an http or https URL');
}

const credential = matching(/^[!-~]+$/, 'ASCII text without spaces');

export const fileSettings = {
  filesEnabled: {
    env: 'ROWCAST_FILES',
    description: 'Serve the file store at `/v1/file`.',
    parse: boolean,
    fallback: 'false',
  },
  filesRule: {
    env: 'ROWCAST_FILES_RULE',
    description: 'Who has access besides admins: `owner-only` or `public-read`. Without a rule or a webhook, nobody.',
    parse: oneOf('owner-only', 'public-read'),
  },
  filesAuthHook: {
    env: 'ROWCAST_FILES_AUTH_HOOK',
    description: 'The URL of a webhook that allows or denies each operation, in place of a rule.',
    parse: httpUrl,
  },
  filesMaxBytes: {
    env: 'ROWCAST_FILES_MAX_BYTES',
    description: 'The largest file.',
    parse: integer(1, 2 ** 40),
    fallback: String(100 * 2 ** 20),
  },
  filesMaxUploads: {
    env: 'ROWCAST_FILES_MAX_UPLOADS',
    description: 'The most uploads that one process receives at a time.',
    parse: integer(1),
    fallback: '200',
  },
  filesStallSeconds: {
    env: 'ROWCAST_FILES_STALL_SECONDS',
    description: 'Seconds after which a transfer that makes no progress is ended.',
    parse: integer(1, 3600),
    fallback: '60',
  },
  filesMaxLinkSeconds: {
    env: 'ROWCAST_FILES_MAX_LINK_SECONDS',
    description: 'The longest life of a signed link.',
    parse: integer(1, 10 * 366 * 86_400),
    fallback: String(7 * 86_400),
  },
  filesSweepSeconds: {
    env: 'ROWCAST_FILES_SWEEP_SECONDS',
    description: 'Seconds between removals of bytes that no row owns.',
    parse: integer(1, 86_400),
    fallback: '30',
  },
  filesDirectory: {
    env: 'ROWCAST_FILES_DIR',
    description: 'Where files are kept on disk. Defaults to `files` in ROWCAST_DATA_DIR.',
    parse: text,
  },
  filesS3Bucket: {
    env: 'ROWCAST_FILES_S3_BUCKET',
    description: 'Keep files in this S3 bucket instead of on disk.',
    parse: matching(/^[a-z\d][\w.-]+$/i, "a bucket's name"),
  },
  filesS3Endpoint: {
    env: 'ROWCAST_FILES_S3_ENDPOINT',
    description: "The URL of an S3-compatible service. Without one, the bucket is Amazon's, in the region below.",
    parse: httpUrl,
  },
  filesS3Region: {
    env: 'ROWCAST_FILES_S3_REGION',
    description: "The bucket's region. With an endpoint it defaults to `us-east-1`.",
    parse: matching(/^[a-z\d-]+$/i, "a region's name, such as eu-west-1"),
  },
  filesS3Prefix: {
    env: 'ROWCAST_FILES_S3_PREFIX',
    description: 'The folder in the bucket, such as `production/files`.',
    parse: matching(/^(\w[\w.-]*(\/|$))*$/, 'a path of letters, digits, dots, dashes and underscores'),
  },
  filesS3AccessKeyId: {
    env: 'ROWCAST_FILES_S3_ACCESS_KEY_ID',
    description: 'The access key. Credentials are taken from nowhere else.',
    parse: credential,
  },
  filesS3SecretAccessKey: {
    env: 'ROWCAST_FILES_S3_SECRET_ACCESS_KEY',
    description: 'The secret of the access key.',
    parse: credential,
  },
} satisfies SettingTable;

export type FileSettings = SettingValues<typeof fileSettings>;
