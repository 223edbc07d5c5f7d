import type * as Discovery from './mdns.js'

/** A browser has no mDNS. */
export const discover: typeof Discovery.discover = () => Promise.resolve(() => Promise.resolve())
