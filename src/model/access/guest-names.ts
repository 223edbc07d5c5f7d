// Whatever a guest names (a session, a transaction, a place in line, a snapshot) gets a prefix at
// the peer. So it cannot name anyone else's, and the peer can tell what each grant is using.

/** A caller that has proved a limited invite. `bearer` tells it from others who have the same. */
export interface Guest {
  grant: string
  bearer: string
}

/** No id that a full client makes starts with this. */
const MARK = '~'

/** With its prefix, a name this long is still an id. */
export const MAX_GUEST_NAME_CHARS = 64

export function prefixOfGrant(grant: string): string {
  return `${MARK}${grant}:`
}

export function prefixOfGuest({ grant, bearer }: Guest): string {
  return `${prefixOfGrant(grant)}${bearer}:`
}

/** The prefix of the grant that `id` was made under, if any. */
export function grantPrefixIn(id: string): string | undefined {
  return id.startsWith(MARK) ? id.slice(0, id.indexOf(':') + 1) : undefined
}
