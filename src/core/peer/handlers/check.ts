import { hull } from '../../../model/keys/range.js'
import { CONFLICT, DONE } from '../../../model/protocol/exchange.js'
import { Budget } from '../../runtime/budget.js'
import { AGAIN } from '../owning/command.js'
import { ReadCheck } from '../transaction/validate.js'
import type { RequestHandler } from './handler.js'

export const onCheck: RequestHandler<'check'> = ({ context, dispatcher, replicas }, request) => {
  return dispatcher.serve(request, {
    range: hull(request.reads),
    async attempt(ownership) {
      const check = new ReadCheck(request.txn, request.reads)
      while (ownership.mayRead) {
        if (check.advance(ownership.replica, new Budget(context))) {
          return check.holds(replicas.txnRecords) ? DONE : CONFLICT
        }
        await context.life.nextTurn()
      }
      return AGAIN
    }
  })
}
