// get, put and delete.
import type { Command } from 'commander'
import { invalid, RangemeshError } from '../../errors.js'
import { MAX_VALUE_BYTES } from '../../limits.js'
import { NOT_FOUND } from '../exit.js'
import { examples } from '../flags.js'
import { meshCommand, type MeshFlags, withMesh } from '../mesh.js'
import { note, printJson, write } from '../output.js'
import { formatCount, safeLines } from '../text.js'

async function readValue (): Promise<string> {
  if (process.stdin.isTTY) note('Type the value, and end it with Ctrl-D.')
  const chunks: Buffer[] = []
  let bytes = 0
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    bytes += chunk.length
    if (bytes > MAX_VALUE_BYTES) throw new RangemeshError('TOO_LARGE', `A value may be ${formatCount(MAX_VALUE_BYTES)} bytes, and standard input holds more. Split it over several keys.`)
    chunks.push(chunk)
  }
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(Buffer.concat(chunks))
  } catch {
    throw invalid('Standard input is not UTF-8 text. Encode it (in base64, say), or store it from a program, in a space of bytes.')
  }
}

async function get (key: string, flags: MeshFlags & { raw?: boolean }): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const value = await mesh.get(key, call)
    if (value === undefined) {
      note(`There is no key ${JSON.stringify(key)}.`)
      process.exitCode = NOT_FOUND
    } else if (flags.json === true) {
      await printJson({ key, value })
    } else {
      await write((process.stdout.isTTY ? safeLines(value) : value) + (flags.raw === true ? '' : '\n'))
    }
  })
}

export function register (program: Command): void {
  meshCommand(program, 'get <key>')
    .description('print the value of a key')
    .option('--raw', 'add no line feed after the value')
    .addHelpText('after', examples('rangemesh get city/NO/Oslo --dir ./data', 'rangemesh get notes/today --raw > today.txt'))
    .action(get)

  meshCommand(program, 'put <key> [value]')
    .description('store a value; without one, what is on standard input')
    .addHelpText('after', examples('rangemesh put city/NO/Oslo 580000 --dir ./data', 'rangemesh put notes/today < today.txt', 'rangemesh put -- offset --5'))
    .action(async (key: string, given: string | undefined, flags: MeshFlags) => {
      const value = given ?? await readValue()
      await withMesh(flags, async (mesh, call) => { await mesh.put(key, value, call) })
    })

  meshCommand(program, 'delete <key>')
    .description('delete a key, if it exists')
    .addHelpText('after', examples('rangemesh delete city/NO/Oslo --dir ./data'))
    .action(async (key: string, flags: MeshFlags) => {
      await withMesh(flags, async (mesh, call) => { await mesh.delete(key, call) })
    })
}
