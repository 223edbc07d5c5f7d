// Limited invites on their way through an export, into the same mesh or another.
import * as v from 'valibot'
import type { Mesh } from '../../api.js'
import { internalsOf } from '../../core/client/internals.js'
import { hasCode } from '../../errors.js'
import { type Grant, GrantShape, type Origin } from '../../model/layout/access.js'
import { originOf } from '../../platform/net/auth/secrets.js'
import { parseFullInvite } from '../../platform/net/invite.js'
import type { Call } from './mesh.js'
import { note } from './output.js'
import { counted } from './text.js'

const NAMES_SHOWN = 10

function listed(grants: readonly Grant[]): string {
  const names = grants.slice(0, NAMES_SHOWN).map(grant => JSON.stringify(grant.name))
  const more = grants.length > NAMES_SHOWN ? ', …' : ''
  return `${counted(grants.length, 'invite')} (${names.join(', ')}${more})`
}

/** Each with its `origin`, by which another mesh can let its bearers in. */
export async function invitesToExport(mesh: Mesh, invite: string, call: Call): Promise<Grant[]> {
  const grants = await internalsOf(mesh).grants(call)
  const credentials = parseFullInvite(invite)
  return grants.map(grant => ({ origin: originOf(credentials, grant.id), ...grant }))
}

export async function tellOfInvitesLeftOut(mesh: Mesh, call: Call): Promise<void> {
  const grants = await internalsOf(mesh)
    .grants(call)
    .catch((error: unknown) => {
      if (hasCode(error, 'FORBIDDEN')) return []
      throw error
    })
  if (grants.length > 0) note(`Left out: ${listed(grants)}. Give --invites to keep them.`)
}

/** Those that the mesh has of the same name stay, unless the export is to `replace` its invites. */
export async function restoreInvites(
  mesh: Mesh,
  invite: string,
  exported: readonly unknown[],
  { replace, ...call }: Call & { replace: boolean }
): Promise<void> {
  const { grants, installGrants } = internalsOf(mesh)
  const credentials = parseFullInvite(invite)
  const own: Origin = originOf(credentials, '')
  const all = exported.map(grant => v.parse(GrantShape, grant))
  // Whoever had the old secret could have made or copied any of them.
  const ended = all.filter(
    ({ origin }) => origin?.meshId === own.meshId && origin.signer !== own.signer
  )
  const present = await grants(call)
  const staying = new Set(replace ? [] : present.map(({ name }) => name))
  const wanted = all.filter(grant => !ended.includes(grant) && !staying.has(grant.name))
  await installGrants(wanted, call)
  const names = new Set(all.map(({ name }) => name))
  const others = replace ? present.filter(({ name }) => !names.has(name)) : []
  await Promise.all(others.map(({ name }) => mesh.revokeInvite(name, call)))
  const ids = new Set(present.map(({ id }) => id))
  const back = wanted.filter(({ id }) => !ids.has(id))
  if (back.length > 0) note(`Restored ${listed(back)}.`)
  if (others.length > 0) note(`Revoked ${listed(others)} that the export lacks.`)
  if (ended.length > 0) note(`Left out ${listed(ended)} from before the secret was changed.`)
}
