import type { GraphqlResult } from '../execute/request.js';
import { parseJson } from '../json/parse.js';
import { stringifyJson } from '../json/stringify.js';
import { jsonPatch } from './json-patch.js';

/** The payload of a message. It is encoded once, however many subscribers get it. */
export class Payload {
  #bytes: Buffer | undefined;

  constructor(readonly text: string) {}

  get bytes(): Buffer {
    return (this.#bytes ??= Buffer.from(this.text));
  }
}

export const payloadOf = ({ data, errors }: GraphqlResult): Payload =>
  new Payload(errors ? `{"data":${data},"errors":${stringifyJson(errors)}}` : `{"data":${data}}`);

/** One fetched result, on its way to the members of a cohort. They keep only `data`, so the encodings die with it. */
export class Result {
  readonly whole: Payload;
  #patch: { readonly base: string; readonly payload: Payload } | undefined;

  constructor(readonly data: string) {
    this.whole = payloadOf({ data });
  }

  /** What turns `base` into this result: a patch, or the whole result if that is shorter. */
  patchFrom(base: string): Payload {
    if (this.#patch?.base !== base) {
      const text = stringifyJson({ patch: jsonPatch(parseJson(base), parseJson(this.data)) });
      this.#patch = { base, payload: text.length < this.whole.text.length ? new Payload(text) : this.whole };
    }
    return this.#patch.payload;
  }
}
