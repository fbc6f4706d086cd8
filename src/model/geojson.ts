import { at, RowcastError } from '../errors/rowcast-error.js';
import { stringifyJson } from '../json/stringify.js';
import { isJsonArray, isJsonNumber, isJsonObject, jsonKind, ownValue, type JsonValue } from '../json/value.js';

type Check = (value: JsonValue | undefined) => void;

const invalid = (message: string): RowcastError => new RowcastError('parse-failed', message);

function itemsOf(value: JsonValue | undefined): readonly JsonValue[] {
  if (!isJsonArray(value)) throw invalid(`expected Array, but encountered ${jsonKind(value)}`);
  return value;
}

const many =
  (check: Check): Check =>
  (value) => {
    for (const item of itemsOf(value)) check(item);
  };

const position: Check = (value) => {
  const elements = itemsOf(value);
  if (elements.length < 2) throw invalid('A Position needs at least 2 elements');
  const stray = elements.find((element) => !isJsonNumber(element));
  if (stray !== undefined) throw invalid(`parsing Double failed, unexpected ${jsonKind(stray)}`);
};

const lineString: Check = (value) => {
  if (itemsOf(value).length < 2) throw invalid('A LineString needs at least 2 Positions');
  many(position)(value);
};

const linearRing: Check = (value) => {
  const positions = itemsOf(value);
  if (positions.length < 4) throw invalid('A LinearRing needs at least 4 Positions');
  many(position)(value);
  if (stringifyJson(positions[0]) !== stringifyJson(positions.at(-1))) {
    throw invalid('the first and last locations have to be equal for a LinearRing');
  }
};

const coordinatesByType: Readonly<Record<string, Check>> = {
  Point: position,
  MultiPoint: many(position),
  LineString: lineString,
  MultiLineString: many(lineString),
  Polygon: many(linearRing),
  MultiPolygon: many(many(linearRing)),
};

/** PostGIS stores some shapes that GeoJSON forbids, such as an open ring, and then fails on reading them. */
export function checkGeometry(geometry: JsonValue | undefined): void {
  if (!isJsonObject(geometry)) throw invalid(`expected Object, but encountered ${jsonKind(geometry)}`);
  const { type, coordinates, geometries } = geometry;
  if (typeof type !== 'string') throw invalid('key "type" not found');
  if (type === 'GeometryCollection') {
    at(['geometries'], () => {
      many(checkGeometry)(geometries);
    });
    return;
  }
  const check = ownValue(coordinatesByType, type);
  if (!check) throw invalid(`unexpected geometry type: ${type}`);
  if (coordinates === undefined) throw invalid('key "coordinates" not found');
  check(coordinates);
}
