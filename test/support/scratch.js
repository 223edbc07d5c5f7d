// What a table worker draws on, without a peer.
import { Accounts } from '../../dist/core/runtime/accounts.js'
import { Scratch, Stocks } from '../../dist/layers/tables/worker/scratch.js'

/** Its clock stands still, so only the work that is charged counts. */
export const newAccounts = memoryBytes =>
  new Accounts({ clock: { now: () => 0, soon: setImmediate } }, {}, memoryBytes)

/** `open(name)` gives what a channel of the client `name` has. */
export function workerStocks(init = {}) {
  const [stocks, accounts] = [new Stocks(init), newAccounts()]
  const open = (peerId = 'caller') =>
    new Scratch(stocks, accounts.of({ member: '', peerId }), new AbortController().signal)
  return { stocks, accounts, open }
}
