// The figures in docs/performance.md that have no counterpart in etcd. Some read /proc, so they
// need Linux.
// Usage: npm run measure -- NAME [NUMBER]
import * as availability from './measure/availability.js'
import * as bulk from './measure/bulk.js'
import * as moments from './measure/moments.js'
import { churn } from './measure/churn.js'
import * as overload from './measure/overload.js'
import * as peers from './measure/peers.js'
import * as size from './measure/size.js'
import * as skew from './measure/skew.js'
import { uneven } from './measure/uneven.js'

const MEASURES = {
  ...availability,
  ...overload,
  ...peers,
  ...size,
  ...bulk,
  ...skew,
  ...moments,
  churn,
  uneven
}
const [name, number] = process.argv.slice(2)
if (!Object.hasOwn(MEASURES, name) || (number !== undefined && !(Number(number) > 0))) {
  console.error(`Usage: npm run measure -- ${Object.keys(MEASURES).join('|')} [NUMBER]`)
  process.exit(2)
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1))
const result = await MEASURES[name](number && Number(number))
console.log(
  JSON.stringify(
    result,
    (_, value) => (typeof value === 'number' ? Number(value.toFixed(2)) : value),
    1
  ).replace(/\s*\n\s{2,}|\n (?=[\]}])/g, ' ')
)
