// The callers of `wirefilter.js`, which have to run in a namespace of their own.
import { connect } from 'rangemesh'
import { entries } from '../mesh.js'
import { loadOverThinLinks, THIN } from './thin-links.js'

const [invite] = process.argv.slice(2)
const [db, reader] = [await connect(invite), await connect(invite)]
await db.load(entries(0, THIN.keys))
await db.settled()
console.log(JSON.stringify(await loadOverThinLinks(db, reader)))
await Promise.all([db.close(), reader.close()])
