/** Higher layers say here how their own objects travel. */

/** For an object that is neither copied nor a `Shareable`. */
export interface HandleCodec<T extends object = object> {
  readonly name: string;
  matches(value: object): value is T;
  /** Any sendable data, and a counted heap block that the message must keep alive, with one reference for it. */
  pack(value: T): { data: unknown; block?: number };
  unpack(data: unknown, block: number): T;
}

const codecs = new Map<string, HandleCodec>();

export function registerHandle<T extends object>(codec: HandleCodec<T>): void {
  codecs.set(codec.name, codec as unknown as HandleCodec);
}

export function codecFor(value: object): HandleCodec | undefined {
  for (const codec of codecs.values()) if (codec.matches(value)) return codec;
  return undefined;
}

export function codecNamed(name: string): HandleCodec {
  return codecs.get(name)!;
}

/** A `Shareable` with this method is told when its buffer goes into the vault, which then counts as a handle to it. */
export const ON_DEPOSIT: unique symbol = Symbol('onDeposit');
