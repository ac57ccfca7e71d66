/** The settings of one map. */
import { Page } from '../state/work.js';

export interface MapPlan {
  /** 0 for the default. */
  readonly chunkSize: number;
  readonly bufferSize: number;
  readonly isOrdered: boolean;
  readonly isSpread: boolean;
  /** Nobody will feed it, so it is submitted whole even past `maxPending`. */
  readonly isWhole?: boolean;
  readonly signal?: AbortSignal | undefined;
  /** For a `mapReduce`. */
  readonly fold?: { combine: Function; timeout: number; reportsProgress: boolean };
}

/**
 * How many items go into a page when `wanted` are to be read. A chunk lies in one page.
 * @param roundsUp All of the input is being read, so a page may take more than is wanted.
 */
export function pageSize({ chunkSize }: MapPlan, wanted: number, roundsUp: boolean): number {
  const whole = Math.min(Math.max(wanted, 1), Math.max(Page.Capacity, chunkSize));
  if (chunkSize === 0) return whole;
  return roundsUp ? Math.ceil(whole / chunkSize) * chunkSize : whole - (whole % chunkSize) || whole;
}
