// get, put, increment, delete and spaces.
import { internalsOf } from '../../../core/client/internals.js'
import { RangemeshError } from '../../../errors.js'
import { MAX_VALUE_BYTES } from '../../../limits.js'
import { safeLines } from '../../safe-text.js'
import { NOT_FOUND } from '../exit.js'
import type { MeshFlags, SpaceFlags } from '../mesh-flags.js'
import { withMesh, withSpace } from '../mesh.js'
import { note, printJson, printResult, write } from '../output.js'
import { inJson, KEY_SPELLINGS, shown } from '../../spellings-of-data.js'
import { formatCount } from '../text.js'

async function readValue({ values }: SpaceFlags): Promise<Buffer> {
  // In base64 it is longer, and its exact size is checked once it is decoded.
  const most = (values === 'base64' ? 2 : 1) * MAX_VALUE_BYTES
  if (process.stdin.isTTY) note('Type the value, and end it with Ctrl-D.')
  const chunks: Buffer[] = []
  let bytes = 0
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    bytes += chunk.length
    if (bytes > most) {
      throw new RangemeshError(
        'TOO_LARGE',
        `A value may be ${formatCount(MAX_VALUE_BYTES)} bytes, and standard input holds more. Split it over several keys.`
      )
    }
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

export async function get(key: string, flags: SpaceFlags & { raw?: boolean }): Promise<void> {
  await withSpace(flags, async (space, call) => {
    const keys = KEY_SPELLINGS[flags.keys ?? 'utf8']
    const value = await space.get(key, call)
    if (value === undefined) {
      note(`There is no key ${JSON.stringify(key)}.`)
      process.exitCode = NOT_FOUND
    } else if (flags.json === true) {
      await printJson({ key: inJson(keys.decode(keys.encode(key, 'key'))), value: inJson(value) })
    } else {
      const exact = Buffer.isBuffer(value) ? value : shown(value)
      await write(process.stdout.isTTY ? safeLines(shown(value)) : exact)
      if (flags.raw !== true) await write('\n')
    }
  })
}

export async function put(
  key: string,
  given: string | undefined,
  flags: SpaceFlags & { ttl?: number }
): Promise<void> {
  const value = given ?? (await readValue(flags))
  await withSpace(flags, async (space, call) => {
    await space.put(key, value, { ...call, ttl: flags.ttl })
  })
}

export async function increment(
  key: string,
  by: number,
  flags: SpaceFlags & { ttl?: number }
): Promise<void> {
  await withSpace(flags, async (space, call) => {
    const sum = await space.increment(key, by, { ...call, ttl: flags.ttl })
    await printResult(flags, sum, String(sum))
  })
}

export async function spaces(flags: MeshFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    for (const name of await internalsOf(mesh).spaces(call))
      await printResult(flags, { name }, name.replace('\x00', ''))
  })
}

export async function deleteKey(key: string, flags: SpaceFlags): Promise<void> {
  await withSpace(flags, async (space, call) => {
    await space.delete(key, call)
  })
}
