import { createHash } from 'node:crypto';

/** Each actor has dice of its own, so that its choices do not depend on how fast the others run. */
export function diceFor(seed, actor) {
  let rolls = 0;
  const fraction = () => createHash('sha1').update(`${seed} ${actor} ${rolls++}`).digest().readUInt32BE() / 2 ** 32;
  const below = (limit) => Math.floor(fraction() * limit);
  return {
    below,
    chance: (share) => fraction() < share,
    pick: (items) => items[below(items.length)],
    shuffle: (items) =>
      items
        .map((item) => [fraction(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
