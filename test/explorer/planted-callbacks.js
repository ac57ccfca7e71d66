// Bugs in callbacks that the explorer must find, in the form of planted.js.
const LOST = /^(Lost wake-up|Deadlock)/;

export const plantedCallbackBugs = {
  'a call wakes only the event loop of its owner': {
    file: 'callback/mailbox.ts',
    from: 'unpark(mem[this.at + Box.OwnerSlot]);',
    to: '',
    scenario: 'callback: calls reach an owner that blocks or awaits',
    symptom: LOST,
  },
  'a callback runs while its thread stands at a gate': {
    file: 'core/wait/block.ts',
    from: 'hasCallsToServe(demand)) return End.HasCalls;',
    to: 'hasCallsToServe(demand)) serving.server!.serveIn(demand, deadline);',
    scenario: 'callback: a getter that serves passes its wake-up on',
    symptom: LOST,
  },
  'serving a call starts the timeout again': {
    file: 'core/wait/block.ts',
    from: 'sleepOpenly(demand, deadline, mode);',
    to: 'sleepOpenly(demand, now() + timeout, mode);',
    scenario: 'callback: a timeout strikes on time among calls that wait',
    symptom: /The timeout came after/,
  },
  'a caller never asks whether the owner has died': {
    file: 'callback/caller.ts',
    from: 'if (!remote.mailbox.hasOwnerDied) return status;',
    to: 'return status;',
    scenario: 'callback: the owner ends or dies among calls',
    symptom: LOST,
  },
};
