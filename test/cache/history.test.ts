import { expect, test } from 'vitest';
import { builtInType } from '../../src/catalog/pg-type.js';
import { History, positionOf } from '../../src/live/changes/history.js';
import { keyKindOf } from '../../src/execute/dependencies/keys.js';

const pin = { column: 'owner', kind: keyKindOf(builtInType('int4')), position: 0, isList: false };
const byOwner = { reads: [{ table: 'note', pins: [[pin]] }] };

function startHistory() {
  const history = new History();
  history.expect(byOwner);
  return { history, hasChanged: (since: number, owner: string) => history.hasChanged(since, byOwner, [owner]) };
}

test('each commit moves the position on, in whatever order transactions end', () => {
  const positions = ['10:10:', '10:13:10,11', '10:13:10', '13:13:', '13:13: 0/1A', '13:13: 1/0'].map(positionOf);
  expect(positions).toEqual([10, 11, 12, 13, 13 + 0x1a, 13 + 2 ** 32]);
});

test('a hint matters to its own key, or to all if it lacks the column', () => {
  const { history, hasChanged } = startHistory();
  history.note(5, [{ table: 'note', rows: [{ owner: '1' }] }]);
  expect([hasChanged(4, '+01'), hasChanged(5, '1'), hasChanged(4, '2')]).toEqual([true, false, false]);
  history.note(6, [{ table: 'note', rows: [{ id: '1' }] }]);
  expect([hasChanged(5, '2'), hasChanged(6, '2')]).toEqual([true, false]);
});

test('a key that had to be forgotten counts as changed', () => {
  const { history, hasChanged } = startHistory();
  history.note(5, [{ table: 'note', rows: [{ owner: '0' }] }]);
  history.note(6, [{ table: 'note', rows: Array.from({ length: 50_000 }, (_, index) => ({ owner: `${index + 1}` })) }]);
  expect([hasChanged(4, '0'), hasChanged(5, '0')]).toEqual([true, false]);
});
