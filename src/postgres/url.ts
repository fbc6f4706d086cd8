/** Has pg read `sslmode` as libpq, and so Hasura, does. By itself pg verifies the certificate in every mode. */
export function withLibpqSsl(url: string): string {
  return /[?&]sslmode=/.test(url) && !/[?&]uselibpqcompat=/.test(url) ? `${url}&uselibpqcompat=true` : url;
}
