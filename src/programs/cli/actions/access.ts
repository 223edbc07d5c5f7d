// invite, invites, revoke and rotate.
import type { InviteInfo, Rule } from '../../../api.js'
import { internalsOf } from '../../../core/client/internals.js'
import { invalid } from '../../../errors.js'
import { safe } from '../../safe-text.js'
import type { MeshFlags } from '../mesh-flags.js'
import { inviteFromDir, withMesh } from '../mesh.js'
import { note, print, printJson, printResult } from '../output.js'
import { readRules, ruleInJson } from '../rules-file.js'
import { formatBytes } from '../text.js'

interface InviteFlags extends MeshFlags {
  name?: string
  access?: 'read' | 'write'
  space?: string[]
  tables?: boolean
  facts?: string[]
  rules?: string
  expires?: number
  bytesPerHour?: number
  update?: boolean
}

export async function invite(flags: InviteFlags): Promise<void> {
  const { name, access, space, tables, facts, rules, expires, bytesPerHour, update } = flags
  const given = [name, access, space, tables, facts, rules, expires, bytesPerHour, update]
  if (given.every(flag => flag === undefined)) return printFullInvite(flags)
  // Half of a limited invite must never come out as the full one.
  if (name === undefined || (access ?? rules ?? update) === undefined) {
    throw invalid(
      'A limited invite needs --name NAME, and --access read, --access write or --rules FILE.'
    )
  }
  const terms = {
    access,
    spaces: space?.map(each => (each === '' ? null : each)),
    tables,
    facts,
    rules: rules === undefined ? undefined : await readRules(rules),
    expiresInMs: expires,
    bytesPerHour
  }
  await withMesh(flags, async (mesh, call) => {
    if (update === true) {
      await mesh.updateInvite(name, terms, call)
      return printResult(flags, { updated: name }, `The invite ${name} is changed.`)
    }
    const invite = await mesh.createInvite({ name, ...terms }, call)
    await printResult(flags, { invite }, invite)
  })
}

async function printFullInvite(flags: MeshFlags): Promise<void> {
  if (flags.dir === undefined) {
    throw invalid('Give --dir DIR for the full invite, or --name and --access for a limited one.')
  }
  const invite = await inviteFromDir(flags.dir)
  await printResult(flags, { invite }, invite)
}

function describeRule(rule: Rule): string {
  const { access, prefix, ...subject } = ruleInJson(rule)
  const [[kind, name]] = Object.entries(subject)
  const named = name === true ? kind : `${kind} ${JSON.stringify(name)}`
  const start = prefix === undefined ? '' : ` ${JSON.stringify(prefix)}…`
  return `${String(access)} ${name === null ? 'the plain space' : named}${start}`
}

function useOf({ usedBytes, bytesPerHour }: InviteInfo): string[] {
  if (usedBytes === undefined) return []
  const quota = typeof bytesPerHour === 'number' ? ` of ${formatBytes(bytesPerHour)}` : ''
  return [`${formatBytes(usedBytes)}${quota} written in the last hour`]
}

function coverOf({ spaces, tables, facts = [], rules }: InviteInfo): string {
  if (rules !== undefined) return rules.map(describeRule).join(', ') || 'nothing'
  if (spaces === null) return 'all spaces'
  return [
    ...spaces.map(space => (space === null ? 'the plain space' : JSON.stringify(space))),
    ...(tables === true ? ['tables'] : []),
    ...facts.map(name => `facts ${JSON.stringify(name)}`)
  ].join(', ')
}

export async function invites(flags: MeshFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const all = await mesh.invites(call)
    if (all.length === 0 && flags.json !== true) note('There are no limited invites.')
    for (const info of all) {
      const { name, access, expiresAt } = info
      const end = expiresAt === null ? 'no end' : `until ${new Date(expiresAt).toISOString()}`
      await (flags.json === true
        ? printJson({ ...info, rules: info.rules?.map(ruleInJson) })
        : print(name, access, coverOf(info), end, ...useOf(info)))
    }
  })
}

export async function revoke(name: string, flags: MeshFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    await mesh.revokeInvite(name, call)
    await printResult(flags, { revoked: name }, `The invite ${name} is revoked.`)
  })
}

export async function rotate(flags: MeshFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const rotation = await internalsOf(mesh).rotate(call)
    const { invite, told, leftOut, revoked } = rotation
    await printResult(flags, rotation, invite)
    if (flags.json === true) return
    const list = (names: string[]): string => safe(names.join(', '))
    note(`The secret is changed, and every earlier invite has ended. It went to: ${list(told)}.`)
    note(
      revoked.length === 0
        ? 'There were no limited invites.'
        : `These limited invites have ended too; make again those you need: ${list(revoked)}.`
    )
    if (leftOut.length === 0) return
    note(`These peers were down. Start each with the new invite in --join-file: ${list(leftOut)}.`)
  })
}
