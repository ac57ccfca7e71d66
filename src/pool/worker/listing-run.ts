/**
 * The run of one chunk of a map whose parts have many items. Each part's outcome is a page of its own, which is on no
 * list. It has a result for each item, and last the error if the part has failed.
 */
import { fitsInBox } from '../../core/memory/box.js';
import { hold, unhold } from '../../core/memory/holdings.js';
import { encodeResult } from '../../send/message.js';
import type { MapCall } from '../state/map-call.js';
import { Page } from '../state/page.js';
import { Status } from '../state/work.js';
import { ChunkRun } from './chunk-run.js';
import { type ItemSink, PartRun } from './parts.js';

export class ListingRun extends ChunkRun implements ItemSink {
  #part: PartRun | undefined;
  #list: Page | undefined;
  #holding = 0;

  protected override callWith(call: MapCall, input: unknown): unknown {
    this.#part = new PartRun(call, input as number, this, this.map, this.placeOf(this.claimed), this);
    this.#beginList(this.#part.length);
    return this.#part.run();
  }

  #beginList(results: number): Page {
    this.#list = Page.create(this.map, results + 1, 0);
    this.#holding = hold(this.#list.at);
    return this.#list;
  }

  apply(item: unknown): unknown {
    const { fn } = this.functions!;
    return fn(item);
  }

  keep(result: unknown): void {
    if (fitsInBox(result)) this.#list!.append(0, result);
    else this.#list!.append(encodeResult(result, this.reader), 0);
  }

  protected override get itemsInCall(): number {
    return this.#part!.done;
  }

  /** The list takes the place of the result, for which 0 stands in. */
  protected override store(status: Status, value: unknown): Status {
    return super.store(status, status === Status.Value ? 0 : value);
  }

  protected override storeResult(): void {
    super.storeResult(this.#takeList(), 0);
  }

  protected override storeError(message: number, failure: number): void {
    const list = this.#list ?? this.#beginList(0);
    list.append(message, 0);
    super.storeError(this.#takeList(), failure);
  }

  #takeList(): number {
    this.#list = undefined;
    return unhold(this.#holding);
  }
}
