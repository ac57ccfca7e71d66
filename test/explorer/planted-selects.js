// Bugs in `select` that the explorer must find, in the form of planted.js.
const LOST = /^(Lost wake-up|Deadlock)/;

export const plantedSelectBugs = {
  'a blocked select is not woken by the gates that it watches': {
    file: 'core/wait/gate.ts',
    from: 'if (!isAsync || isWatching(slot))',
    to: 'if (!isAsync)',
    scenario: 'select: beside a getter and another select',
    symptom: LOST,
  },
  'a select watches its gates only after it has looked': {
    file: 'core/wait/block.ts',
    from: 'if (demand.watches) watch(demand.watches);\n      won = waiter.look();',
    to: 'won = waiter.look();\n      if (demand.watches) watch(demand.watches);',
    scenario: 'select: an event is set just before the shutdown',
    symptom: LOST,
  },
  'a select uses up the wake-up of a getter': {
    file: 'core/wait/gate.ts',
    from: 'if (blocked === 0) return woke;',
    to: 'if (blocked === 0 || woke) return woke;',
    scenario: 'select: a selector dies',
    symptom: LOST,
  },
  'a select goes on after it has taken an item': {
    file: 'group/selection.ts',
    from: 'if (!look(arms[index])) continue;',
    to: 'if (!look(arms[index])) continue;\n      look(arms.at(index - 1)!);',
    scenario: 'select: shutdown races with the last puts',
    symptom: /deep-equal|Item/,
  },
  'a select asks about the shutdown after it has found the queue empty': {
    file: 'group/selection.ts',
    from: 'this.isExhausted = wasClosed;',
    to: 'this.isExhausted = this.#channel.store.isClosed;',
    scenario: 'select: shutdown races with the last puts',
    symptom: /items were left/,
  },
  'a select overlooks the event that came before the shutdown': {
    file: 'group/selection.ts',
    from: 'just before.\n    if (this.#tryEach((arm) => arm.look())) return true;',
    to: '',
    scenario: 'select: an event is set just before the shutdown',
    symptom: /Every queue of the select is shut down/,
  },
};
