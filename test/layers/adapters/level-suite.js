// Runs the suite that ships in abstract-level, which needs tape and so a process of its own. Prints
// TAP.
import suite from 'abstract-level/test/index.js'
import { connect } from 'rangemesh'
import { RangemeshLevel } from 'rangemesh/level'
import test from 'tape'

const client = await connect(process.env.RANGEMESH_INVITE)
let count = 0
suite({
  test,
  factory: options => new RangemeshLevel(client, { ...options, name: `level${count++}` })
})
test.onFinish(() => client.close())
