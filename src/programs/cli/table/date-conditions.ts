// Conditions on a column of dates: `date=2012-01` is all of that month.
import type { Where } from '../../../layers/tables/api.js'
import type { Period } from '../../files/columns/period.js'

type Operator = 'eq' | 'ne' | 'lt' | 'lte' | 'gt' | 'gte'

export function dateCondition(column: string, operator: Operator, period: Period): Where {
  const { low, high, same, earlier } = period
  const test = (comparison: Where[string]): Where => ({ [column]: comparison })
  const including = (where: Where, values: string[]): Where =>
    values.length === 0 ? where : { or: [where, test({ in: values })] }
  const excluding = (where: Where, values: string[]): Where => ({
    and: [where, ...values.map(ne => test({ ne }))]
  })
  const before = including(test({ lt: low }), earlier)
  const after = excluding(test({ gte: high }), [...same, ...earlier])
  return {
    lt: before,
    lte: including(test({ lt: high }), [...same, ...earlier]),
    eq: including(test({ gte: low, lt: high }), same),
    // As for any other value, a missing one differs.
    ne: { or: [before, after, test(null)] },
    gte: excluding(test({ gte: low }), earlier),
    gt: after
  }[operator]
}
