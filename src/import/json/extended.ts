import { ExactNumber } from '../../json/value.js';
import { fitsNumeric, isJsonNumberText } from '../column-type.js';
import { readPlainDate, typeOfDate } from '../csv/dates.js';
import { Instant, instantOf, type Fields, type Value } from './value.js';

const text = (inner: Value): Value | undefined => (typeof inner === 'string' ? inner : undefined);

const number = (inner: Value): Value | undefined =>
  typeof inner === 'string' && isJsonNumberText(inner) && fitsNumeric(inner) ? new ExactNumber(inner) : undefined;

function date(inner: Value): Value | undefined {
  if (inner instanceof ExactNumber) return instantOf(new Date(Number(inner.text)));
  const read = typeof inner === 'string' ? readPlainDate(inner) : undefined;
  return read !== undefined && typeOfDate(read) === 'timestamptz' ? new Instant(read) : undefined;
}

const wrappers = new Map([
  ['$oid', text],
  ['$uuid', text],
  ['$symbol', text],
  ['$numberInt', number],
  ['$numberLong', number],
  ['$numberDouble', number],
  ['$numberDecimal', number],
  ['$date', date],
]);

/** The value that an object of MongoDB's extended JSON stands for. Any other object is given back. */
export function unwrapped(fields: Fields): Value {
  if (fields.size !== 1) return fields;
  const [[key, inner] = ['', null]] = fields;
  return wrappers.get(key)?.(inner) ?? fields;
}
