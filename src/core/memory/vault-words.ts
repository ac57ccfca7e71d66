/** The words through which threads and the vault tell each other how much it holds, and when it should sweep. */
import { Global, mem } from './memory.js';

/** What lies in the vault, in KiB. Only the supervisor changes it. */
export function vaultKiB(): number {
  return mem[Global.VaultKiB];
}

export function addVaultKiB(kib: number): void {
  mem[Global.VaultKiB] += kib;
}

/** What waits on direct ports, in KiB. */
export function postedKiB(): number {
  return mem[Global.PostedKiB];
}

export function addPostedKiB(kib: number): void {
  Atomics.add(mem, Global.PostedKiB, kib);
}

export function isSweepWanted(): boolean {
  return Atomics.load(mem, Global.SweepWanted) !== 0;
}

/** Tells the supervisor that only the vault's own reference to some ticket is left. */
export function askForSweep(): void {
  if (isSweepWanted()) return;
  Atomics.store(mem, Global.SweepWanted, 1);
  wakeSweeper();
}

export function wakeSweeper(): void {
  Atomics.notify(mem, Global.SweepWanted);
}

/** Settles when a sweep is wanted, or at any `wakeSweeper`. */
export async function sweeperWoken(): Promise<void> {
  await Atomics.waitAsync(mem, Global.SweepWanted, 0).value;
}

export function clearSweepRequest(): void {
  Atomics.store(mem, Global.SweepWanted, 0);
}

/** The supervisor is gone, and its vault with it. */
export function resetVaultWords(): void {
  mem[Global.VaultKiB] = 0;
  clearSweepRequest();
}
