// The figures in docs/performance.md that have no counterpart in etcd. Some read /proc, so they
// need Linux.
// Usage: npm run measure -- NAME [NUMBER]
//        npm run measure -- core|fleet|guests [ROW] [SCALE]
import * as access from './measure/access.js'
import * as availability from './measure/availability.js'
import * as blobs from './measure/blobs.js'
import * as bulk from './measure/bulk.js'
import * as moments from './measure/moments.js'
import { catchUp } from './measure/catch-up.js'
import { churn } from './measure/churn.js'
import { core, CORE_ROWS } from './measure/core.js'
import { fleet, FLEET_ROWS } from './measure/fleet.js'
import { GUEST_ROWS, guests } from './measure/guests.js'
import * as overload from './measure/overload.js'
import * as peers from './measure/peers.js'
import { simulation } from './measure/simulation.js'
import * as size from './measure/size.js'
import * as skew from './measure/skew.js'
import { uneven } from './measure/uneven.js'

const MEASURES = {
  ...access,
  ...availability,
  ...overload,
  ...peers,
  ...size,
  ...bulk,
  ...blobs,
  ...skew,
  ...moments,
  catchUp,
  churn,
  core,
  fleet,
  guests,
  simulation,
  uneven
}
const ROWS = { core: CORE_ROWS, fleet: FLEET_ROWS, guests: GUEST_ROWS }
const [name, ...rest] = process.argv.slice(2)
const rows = Object.hasOwn(ROWS, name) ? ROWS[name] : []
const row = rows.includes(rest[0]) ? rest.shift() : undefined
const [number] = rest
const isNumberSound = number === undefined || (rest.length === 1 && Number(number) > 0)
if (!Object.hasOwn(MEASURES, name) || !isNumberSound) {
  const usage =
    rows.length > 0
      ? `${name} [${rows.join('|')}] [SCALE]`
      : `${Object.keys(MEASURES).join('|')} [NUMBER]`
  console.error(`Usage: npm run measure -- ${usage}`)
  process.exit(2)
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1))
const result = await MEASURES[name](number && Number(number), row)
console.log(
  JSON.stringify(
    result,
    (_, value) => (typeof value === 'number' ? Number(value.toFixed(2)) : value),
    1
  ).replace(/\s*\n\s{2,}|\n (?=[\]}])/g, ' ')
)
