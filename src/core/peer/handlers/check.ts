import { hull } from '../../../model/keys/range.js'
import { CONFLICT, DONE } from '../../../model/protocol/exchange.js'
import { Budget } from '../../runtime/budget.js'
import { AGAIN } from '../owning/command.js'
import type { Result } from '../owning/dispatcher.js'
import { ReadCheck } from '../transaction/validate.js'
import type { RequestHandler } from './handler.js'

export const onCheck: RequestHandler<'check'> = (
  { context, dispatcher, replicas },
  request,
  caller
) => {
  return dispatcher.serve(request, caller, {
    range: hull(request.reads),
    attempt(ownership) {
      const check = new ReadCheck(request.txn, request.reads)
      const step = (): Result<'check'> | Promise<Result<'check'>> => {
        if (!ownership.mayRead || caller.isClosed) return AGAIN
        const budget = new Budget(context)
        const isDone = check.advance(ownership.replica, budget)
        caller.charge(budget.spentKeys, 0)
        if (isDone) return check.isValid(replicas.txnRecords) ? DONE : CONFLICT
        return Promise.resolve().then(() => caller.run(step))
      }
      return step()
    }
  })
}
