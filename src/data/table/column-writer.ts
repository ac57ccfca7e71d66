/** Storing one column: it gathers a group's values, and then lays them out in the sections that they need. */
import { types } from 'node:util';
import { encodeToWords } from '../../send/message.js';
import { stepTo } from '../../send/common/refusal.js';
import { GROUP_ROWS, Kind, Section, type Sections } from './layout.js';

/** A code has 16 bits. Longer strings seldom repeat, and each thread would keep its own copy of them. */
const MOST_CODES = 2 ** 16;
const LONGEST_CODED = 256;

const MOST_JOINED = 2 ** 24;
const FIRST_CAPACITY = 16;

const WIDE_CHARACTER = /[^\0-\xff]/;

function isPlainDate(value: unknown): value is Date {
  return types.isDate(value) && Object.getPrototypeOf(value) === Date.prototype && Object.keys(value).length === 0;
}

/** Where each part ends, if they are laid end to end. A hole takes no room. */
function endsOf(parts: readonly ({ length: number } | undefined)[], count: number, scale: number): Uint32Array {
  const ends = new Uint32Array(count);
  let end = 0;
  for (let row = 0; row < count; row++) {
    end += (parts[row]?.length ?? 0) * scale;
    ends[row] = end;
  }
  if (end >= 2 ** 31)
    throw new RangeError(`${count} neighbouring values of a column take over 2 GiB. Keep such large ones in files`);
  return ends;
}

function textSections(strings: readonly string[], count: number): Sections {
  const characters = strings.reduce((sum, string) => sum + string.length, 0);
  // One search and one write cost far less than one of each for every string.
  const runs = characters <= MOST_JOINED ? [strings.join('')] : strings;
  const isWide = runs.some((run) => WIDE_CHARACTER.test(run));
  const ends = endsOf(strings, count, isWide ? 2 : 1);
  const text = Buffer.allocUnsafe(ends[count - 1] ?? 0);
  runs.reduce((at, run) => at + text.write(run, at, isWide ? 'utf16le' : 'latin1'), 0);
  return { [Section.StringEnds]: ends, [isWide ? Section.WideText : Section.NarrowText]: text };
}

function numberSections(numbers: Float64Array): Sections {
  for (let row = 0; row < numbers.length; row++)
    if (!Object.is(numbers[row] | 0, numbers[row])) return { [Section.Doubles]: numbers.slice() };
  return { [Section.Integers]: new Int32Array(numbers) };
}

function kindSections(kinds: Uint8Array): Sections {
  for (let row = 1; row < kinds.length; row++) if (kinds[row] !== kinds[0]) return { [Section.Kinds]: kinds.slice() };
  return { [Section.Kinds]: kinds.slice(0, 1) };
}

function encodedSections(values: readonly Int32Array[], count: number): Sections {
  const ends = endsOf(values, count, 1);
  const words = new Int32Array(ends[count - 1]);
  values.forEach((value, row) => words.set(value, ends[row] - value.length));
  return { [Section.EncodedEnds]: ends, [Section.Words]: words };
}

export class ColumnWriter {
  readonly #name: string;
  readonly #dictionary = new Map<string, number>();
  /** A string did not fit, so later groups store theirs as text. */
  #isDictionaryClosed = false;
  #isInGroup = false;
  // These four are by the row within the group. The first two serve every group, and the others have holes.
  #kinds = new Uint8Array(FIRST_CAPACITY);
  #numbers = new Float64Array(FIRST_CAPACITY);
  #strings: string[] = [];
  #encoded: Int32Array[] = [];

  constructor(name: string) {
    this.#name = name;
  }

  /**
   * Copies a value.
   * @param row Its row within the group.
   * @param index Its row within the table, for an error.
   */
  set(row: number, value: unknown, index: number): void {
    if (row >= this.#kinds.length) this.#makeRoom(row + 1);
    this.#isInGroup = true;
    this.#kinds[row] = this.#keep(row, value, index);
  }

  #makeRoom(rows: number): void {
    const [kinds, numbers] = [this.#kinds, this.#numbers];
    const capacity = Math.min(2 * rows, GROUP_ROWS);
    this.#kinds = new Uint8Array(capacity);
    this.#kinds.set(kinds);
    this.#numbers = new Float64Array(capacity);
    this.#numbers.set(numbers);
  }

  #keep(row: number, value: unknown, index: number): Kind {
    if (typeof value === 'number') {
      this.#numbers[row] = value;
      return Kind.Number;
    }
    if (typeof value === 'string') {
      this.#strings[row] = value;
      return Kind.String;
    }
    if (typeof value === 'boolean') return value ? Kind.True : Kind.False;
    if (value === undefined) return Kind.Undefined;
    return value === null ? Kind.Null : this.#keepRare(row, value, index);
  }

  #keepRare(row: number, value: unknown, index: number): Kind {
    if (isPlainDate(value)) {
      this.#numbers[row] = value.getTime();
      return Kind.Date;
    }
    this.#encoded[row] = encodeToWords(value, () => `rows[${index}]${stepTo(this.#name)}`);
    return Kind.Encoded;
  }

  /** Lays out the group, which has `count` rows, and begins the next. */
  finishGroup(count: number): Sections {
    if (!this.#isInGroup) return {};
    if (count > this.#kinds.length) this.#makeRoom(count);
    const kinds = this.#kinds.subarray(0, count);
    const hasNumbers = kinds.includes(Kind.Number) || kinds.includes(Kind.Date);
    const sections = {
      ...kindSections(kinds),
      ...(hasNumbers && numberSections(this.#numbers.subarray(0, count))),
      ...(this.#strings.length > 0 && (this.#codeSections(count) ?? textSections(this.#strings, count))),
      ...(this.#encoded.length > 0 && encodedSections(this.#encoded, count)),
    };
    this.#isInGroup = false;
    this.#kinds.fill(Kind.Missing);
    if (hasNumbers) this.#numbers.fill(0);
    this.#strings = [];
    this.#encoded = [];
    return sections;
  }

  /** Undefined if the dictionary cannot take all the group's strings. */
  #codeSections(count: number): Sections | undefined {
    const dictionary = this.#dictionary;
    const codes = new Uint16Array(count);
    this.#isDictionaryClosed ||= !this.#strings.every((string, row) => {
      let code = dictionary.get(string);
      if (code === undefined) {
        if (dictionary.size === MOST_CODES || string.length > LONGEST_CODED) return false;
        code = dictionary.size;
        dictionary.set(string, code);
      }
      codes[row] = code;
      return true;
    });
    return this.#isDictionaryClosed ? undefined : { [Section.Codes]: codes };
  }

  /** Its `Kinds` say whether the strings repeat enough for a thread to keep those that it has decoded. */
  finishDictionary(): Sections {
    if (this.#dictionary.size === 0) return {};
    const isWorthKeeping = Uint8Array.of(this.#isDictionaryClosed ? Kind.False : Kind.True);
    return { [Section.Kinds]: isWorthKeeping, ...textSections([...this.#dictionary.keys()], this.#dictionary.size) };
  }
}
