/** Where and how to export, with every variable filled in. It holds secrets. */
export interface OtlpOptions {
  /** Only of what is to be exported. */
  readonly urls: Readonly<Partial<Record<'traces' | 'metrics' | 'logs', string>>>;
  readonly headers: Readonly<Record<string, string>>;
  readonly attributes: Readonly<Record<string, string>>;
  /** B3 headers are always sent. */
  readonly sendsTraceparent: boolean;
  readonly batchSize: number;
}
