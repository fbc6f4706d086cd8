// s3rver, with the two things that it lacks: it checks no version 4 signature, and cannot abort a multipart upload.
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import S3rver from 's3rver';

const [BUCKET, KEY, SECRET] = ['uploads', 'S3RVER', 'the-s3-secret'];

function isSigned({ method, headers }, { pathname, searchParams }) {
  const parts = /Credential=\w+\/(.+), SignedHeaders=(.+), Signature=(\w+)/.exec(headers.authorization ?? '');
  if (!parts) return false;
  const [, scope, names, signature] = parts;
  searchParams.sort();
  const signedHeaders = names.split(';').map((name) => `${name}:${headers[name]}\n`);
  const canonical = [method, pathname, searchParams, signedHeaders.join(''), names, headers['x-amz-content-sha256']];
  const digest = createHash('sha256').update(canonical.join('\n')).digest('hex');
  const steps = [...scope.split('/'), ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, digest].join('\n')];
  const expected = steps.reduce((key, text) => createHmac('sha256', key).update(text).digest(), `AWS4${SECRET}`);
  return expected.toString('hex') === signature;
}

/** While `fault` gives a status and a code for a request, that is the answer. */
export async function startS3(directory) {
  const s3rver = new S3rver({ directory, silent: true, vhostBuckets: false, configureBuckets: [{ name: BUCKET }] });
  await s3rver.configureBuckets();
  const serve = s3rver.callback();
  const server = createServer((request, response) => {
    const fail = (status, code) => response.writeHead(status).end(`<Error><Code>${code}</Code></Error>`);
    const url = new URL(request.url, 'http://127.0.0.1');
    if (!isSigned(request, url)) return fail(403, 'SignatureDoesNotMatch');
    const fault = s3.fault?.(request);
    if (fault) return fail(...fault);
    if (request.method !== 'DELETE' || !url.searchParams.has('uploadId')) return serve(request, response);
    const parts = join(directory, BUCKET, '._S3rver_uploads', url.searchParams.get('uploadId'));
    if (!existsSync(parts)) return fail(404, 'NoSuchUpload');
    rmSync(parts, { recursive: true });
    response.writeHead(204).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const s3 = {
    fault: undefined,
    env: {
      ROWCAST_FILES_S3_ENDPOINT: `http://127.0.0.1:${server.address().port}`,
      ROWCAST_FILES_S3_BUCKET: BUCKET,
      ROWCAST_FILES_S3_PREFIX: 'app/files',
      ROWCAST_FILES_S3_ACCESS_KEY_ID: KEY,
      ROWCAST_FILES_S3_SECRET_ACCESS_KEY: SECRET,
    },
    close: () => server.close().closeAllConnections(),
  };
  return s3;
}
