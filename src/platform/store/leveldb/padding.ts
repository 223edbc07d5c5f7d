// To sync a file that has grown, the file system has to write its size and its new blocks too. So
// zeros are appended to LevelDB's log ahead of time. LevelDB writes at a position of its own, over
// them, and its format knows zeros as no record. Small commits take a third less time for that.
import { constants } from 'node:fs'
import { appendFile, readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { messageOf } from '../../../errors.js'
import { BULK_BYTES } from '../../../limits.js'
import { LOG_PADDING_BYTES } from '../limits.js'
import { log } from '../log.js'
import { LOG } from './manifest.js'

const ZEROS = Buffer.alloc(LOG_PADDING_BYTES)
/** A log that LevelDB has deleted meanwhile must not come back. */
const IF_THERE = { flag: constants.O_WRONLY | constants.O_APPEND }

/** Appends as many zeros as small commits have written. A large one has too little to gain. */
export class LogPadding {
  readonly #location: string
  #writtenBytes = 0

  constructor(location: string) {
    this.#location = location
  }

  /** Call it before each commit, and wait for it: LevelDB must not be writing its log meanwhile. */
  before(commitBytes: number): Promise<void> | undefined {
    if (process.platform !== 'linux' || commitBytes > BULK_BYTES) return undefined
    this.#writtenBytes += commitBytes
    if (this.#writtenBytes < LOG_PADDING_BYTES) return undefined
    this.#writtenBytes = 0
    // If it matters, the commit meets it too.
    return this.#pad().catch((error: unknown) => log('could not pad: %s', messageOf(error)))
  }

  async #pad(): Promise<void> {
    const logs = (await readdir(this.#location)).filter(name => LOG.test(name))
    const newest = logs.reduce((a, b) => (parseInt(a) > parseInt(b) ? a : b))
    await appendFile(join(this.#location, newest), ZEROS, IF_THERE)
  }
}
