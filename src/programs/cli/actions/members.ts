// leave, forget and recover.
import { createInterface } from 'node:readline'
import type { Status } from '../../../api.js'
import { internalsOf } from '../../../core/client/internals.js'
import { invalid } from '../../../errors.js'
import { safe } from '../../safe-text.js'
import type { MeshFlags } from '../mesh-flags.js'
import { withMesh } from '../mesh.js'
import { note, printResult } from '../output.js'
import { shellWord } from '../text.js'
import { withReasons } from '../waiting.js'

/** Resolves only if the user agrees. Anything but a yes, the end of input included, is a no. */
async function confirm(question: string, { yes }: { yes?: boolean }): Promise<void> {
  if (yes === true) return
  if (!process.stdin.isTTY) {
    throw invalid('Nothing was changed: there is no terminal to ask on. Give --yes to go ahead.')
  }
  const terminal = createInterface({ input: process.stdin, output: process.stderr })
  const answer = await new Promise<string | undefined>(resolve => {
    terminal
      .on('close', () => {
        resolve(undefined)
      })
      .question(`${safe(question)} [y/N] `, resolve)
  })
  terminal.close()
  // Ctrl-C and Ctrl-D leave the cursor behind the question.
  if (answer === undefined) note('')
  if (!/^y(es)?$/i.test(answer?.trim() ?? '')) throw new Error('Nothing was changed.')
}

function tellLosses(losses: readonly string[], otherwise: string): void {
  note(losses.length === 0 ? otherwise : 'What could be lost:')
  for (const loss of losses) note(`  ${loss}`)
}

function tellOfFewerCopies({ peers, settings: { replicas } }: Status, name: string): void {
  const staying = peers.filter(peer => peer.state === 'up' || peer.state === 'joining')
  const others = staying.filter(peer => peer.name !== name && peer.id !== name).length
  // The leave itself refuses a wrong name, and the last peer.
  if (others === staying.length || others === 0 || others >= replicas) return
  note(
    `Without ${name}, each key will have only ${others} of ${replicas} copies until another peer joins.`
  )
}

export async function leave(name: string, flags: MeshFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    tellOfFewerCopies(await mesh.status(call), name)
    await withReasons(mesh, `${name} is handing over`, async () => {
      await internalsOf(mesh).leave(name, call)
    })
    await printResult(
      flags,
      { left: name },
      `${name} has handed everything over and left. Its directory can be deleted.`
    )
  })
}

export async function forget(name: string, flags: MeshFlags & { yes?: boolean }): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const internals = internalsOf(mesh)
    const losses = await internals.lossIfForgotten(name, call)
    tellLosses(losses, `No data will be lost: other peers hold every key that ${name} held.`)
    await confirm(`Forget ${name} for good? It cannot come back with its data.`, flags)
    // The question may have stood open for long, and the user agreed to those losses only.
    const added = (await internals.lossIfForgotten(name, call)).filter(
      loss => !losses.includes(loss)
    )
    if (added.length > 0) {
      throw new Error(
        `Nothing was changed, because more could now be lost: ${added.join('; ')}\nRun the command again.`
      )
    }
    await internals.forget(name, call)
    await printResult(flags, { forgotten: name, losses }, `${name} is no longer a member.`)
  })
}

export async function recover(flags: {
  dir: string
  yes?: boolean
  json?: boolean
}): Promise<void> {
  const { recover } = await import('../../../node/recover.js')
  let lost: string[] = []
  await recover(flags.dir, async losses => {
    lost = losses
    tellLosses(losses, 'This peer holds a copy of every key.')
    await confirm('Carry on without the lost peers? They must never be started again.', flags)
    return true
  })
  await printResult(
    flags,
    { recovered: flags.dir, losses: lost },
    `Recovered. Start this peer with: rangemesh start --dir ${shellWord(flags.dir)}`
  )
}
