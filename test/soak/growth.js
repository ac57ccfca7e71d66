// Tells growth from noise. The first quarter of the rounds is warm-up. A figure has grown if its lowest value in the
// last quarter is above its highest in the second by more than its allowance, so no single round can fail a run.

export const FIGURES = {
  peak: { title: 'peak MiB', allowance: 160 },
  resident: { title: 'resident MiB', allowance: 64 },
  objects: { title: 'objects MiB', allowance: 4 },
  heap: { title: 'shared heap KiB', allowance: 48 },
  threads: { title: 'threads', allowance: 4 },
  descriptors: { title: 'descriptors', allowance: 16 },
};

export const LEAST_ROUNDS = 8;

/** A sentence for each figure that has grown. `extra` is a later sample of the same state as the last round's. */
export function findGrowth(rounds, extra) {
  const quarter = Math.floor(rounds.length / 4);
  const [early, late] = [rounds.slice(quarter, 2 * quarter), [...rounds.slice(-quarter), ...(extra ? [extra] : [])]];
  return Object.entries(FIGURES).flatMap(([key, { title, allowance }]) => {
    const [from, to] = [Math.max(...early.map((round) => round[key])), Math.min(...late.map((round) => round[key]))];
    return to > from + allowance ? [`Growth in ${title}: from ${Math.round(from)} to ${Math.round(to)}`] : [];
  });
}
