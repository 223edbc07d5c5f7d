// Adds what is newly public to the report of what must keep working. It never removes a line.
import { writeFileSync } from 'node:fs'
import { currentSurface, promisedSurface, REPORT } from '../test/compatibility/surface.js'

const promised = promisedSurface()
const added = (await currentSurface()).filter(line => !promised.includes(line))
writeFileSync(REPORT, [...promised, ...added].sort().join('\n') + '\n')
console.log(added.length === 0 ? 'Nothing is new.' : added.join('\n'))
