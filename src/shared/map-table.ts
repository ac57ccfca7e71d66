/**
 * The index of one shard of a `SharedMap`: a tree of small heap blocks, so that growing never moves many keys at once.
 *
 *   branch   holds 16 subtrees, chosen by four bits of the hash
 *   leaf     holds entries, then has their hashes and two counts. It is probed in a line from the hash's high bits
 *
 * A place in a leaf with hash 0 was never used, and ends a probe. One with a hash and no entry was vacated.
 * A change takes effect at one store: of an entry, or of a subtree that was built on the side. The caller has the
 * shard's latch. Since blocks hold what is below them, releasing the root frees everything.
 */
import { allocate, Block, cleared, free, holdCount } from '../core/memory/heap.js';
import { mem } from '../core/memory/memory.js';
import { hasPackedKey } from './map-entry.js';

const HASH_BITS = 4;
export const WAYS: number = 1 << HASH_BITS;
/** Past these bits of the hash, leaves grow instead of splitting. The shared heap is full long before. */
const LAST_SHIFT = 20;
const MOST_PLACES = 510;
const FEWEST_PLACES = 6;

/** After a leaf's hashes. Both are raised before a change and lowered after it, so a death leaves them too high. */
const enum Count {
  Used,
  Live,
}

const isBranch = (tree: number): boolean => holdCount(tree) === WAYS;
const childAt = (branch: number, hash: number, shift: number): number =>
  branch + Block.Holds + ((hash >>> shift) & (WAYS - 1));
const countsAt = (leaf: number): number => leaf + Block.Holds + 2 * holdCount(leaf);
const homeOf = (hash: number, places: number): number => Math.floor(((hash >>> 0) * places) / 2 ** 32);

/** The entry in a place that `findPlace` gave. */
export function entryIn(place: number): number {
  return mem[place];
}

/** Takes the entry out of its place in the tree at `words[at]`. The caller gets the reference to it. */
export function removeEntry(words: Int32Array, at: number, hash: number, place: number): void {
  mem[place] = 0;
  shrink(words, at, hash);
}

/** The address of the word that holds the packed key's entry, or 0. */
export function findPlace(root: number, hash: number): number {
  let tree = root;
  for (let shift = HASH_BITS; tree !== 0 && isBranch(tree); shift += HASH_BITS) tree = mem[childAt(tree, hash, shift)];
  if (tree === 0) return 0;
  const places = holdCount(tree);
  for (let i = homeOf(hash, places); ; i = i + 1 === places ? 0 : i + 1) {
    const place = tree + Block.Holds + i;
    const found = mem[place + places];
    if (found === 0) return 0;
    if (found === hash && mem[place] !== 0 && hasPackedKey(mem[place])) return place;
  }
}

/** Adds the entry of a key that is not in the tree at `words[at]`. If it throws, the entry is not in it. */
export function addEntry(words: Int32Array, at: number, hash: number, entry: number, shift: number = HASH_BITS): void {
  const tree = words[at];
  if (tree !== 0 && isBranch(tree)) return addEntry(mem, childAt(tree, hash, shift), hash, entry, shift + HASH_BITS);
  if (tree !== 0 && (mem[countsAt(tree) + Count.Used] + 1) * 4 <= holdCount(tree) * 3) return put(tree, hash, entry);
  const pairs = tree === 0 ? [] : pairsIn(tree);
  pairs.push({ hash, entry });
  const mustSplit = placesFor(pairs.length) > MOST_PLACES && shift < LAST_SHIFT;
  replace(words, at, mustSplit ? buildBranch(pairs, shift) : buildLeaf(pairs));
}

/** Gives back the room of an entry whose place has just been cleared. */
function shrink(words: Int32Array, at: number, hash: number, shift: number = HASH_BITS): void {
  const tree = words[at];
  if (isBranch(tree)) {
    shrink(mem, childAt(tree, hash, shift), hash, shift + HASH_BITS);
    for (let i = 0; i < WAYS; i++) if (mem[tree + Block.Holds + i] !== 0) return;
    return replace(words, at, 0);
  }
  mem[countsAt(tree) + Count.Live]--;
  if (mem[countsAt(tree) + Count.Live] * 8 > holdCount(tree)) return;
  try {
    replace(words, at, buildLeaf(pairsIn(tree)));
  } catch {
    // With the heap full, the large leaf stays. A delete is how a program makes room, and must not fail.
  }
}

/** Visits the tree's entries. It stops, and returns false, as soon as `visit` does. */
export function everyEntry(tree: number, visit: (entry: number) => boolean): boolean {
  if (tree === 0) return true;
  const holdsTrees = isBranch(tree);
  for (let i = holdCount(tree) - 1; i >= 0; i--) {
    const held = mem[tree + Block.Holds + i];
    if (held !== 0 && !(holdsTrees ? everyEntry(held, visit) : visit(held))) return false;
  }
  return true;
}

interface Pair {
  readonly hash: number;
  readonly entry: number;
}

function pairsIn(leaf: number): Pair[] {
  const places = holdCount(leaf);
  const pairs: Pair[] = [];
  for (let place = leaf + Block.Holds; place < leaf + Block.Holds + places; place++)
    if (mem[place] !== 0) pairs.push({ hash: mem[place + places], entry: mem[place] });
  return pairs;
}

function put(leaf: number, hash: number, entry: number): void {
  const places = holdCount(leaf);
  let i = homeOf(hash, places);
  while (mem[leaf + Block.Holds + i] !== 0) i = i + 1 === places ? 0 : i + 1;
  const place = leaf + Block.Holds + i;
  if (mem[place + places] === 0) mem[countsAt(leaf) + Count.Used]++;
  mem[countsAt(leaf) + Count.Live]++;
  mem[place + places] = hash;
  mem[place] = entry;
}

/**
 * How many places a new leaf gets: enough that it is at most half full, and fills a block whose size is a power of two.
 * Never `WAYS`.
 */
function placesFor(count: number): number {
  let places = FEWEST_PLACES;
  while (places < count * 2) places = places * 2 + 2;
  return places;
}

function buildLeaf(pairs: Pair[]): number {
  if (pairs.length === 0) return 0;
  const places = placesFor(pairs.length);
  const words = Block.Holds + 2 * places + 2;
  const leaf = cleared(allocate(words, places), words);
  for (const { hash, entry } of pairs) put(leaf, hash, entry);
  return leaf;
}

function buildBranch(pairs: Pair[], shift: number): number {
  const branch = cleared(allocate(Block.Holds + WAYS, WAYS), Block.Holds + WAYS);
  const children = Array.from({ length: WAYS }, (_, i) => branch + Block.Holds + i);
  try {
    for (const at of children) mem[at] = buildLeaf(pairs.filter(({ hash }) => childAt(branch, hash, shift) === at));
  } catch (error) {
    for (const at of children) replace(mem, at, 0);
    free(branch);
    throw error;
  }
  return branch;
}

/**
 * Puts `tree` in place of the one at `words[at]`. The old block is freed without what it holds, which has passed to the
 * new one.
 */
function replace(words: Int32Array, at: number, tree: number): void {
  const old = words[at];
  words[at] = tree;
  if (old !== 0) free(old);
}
