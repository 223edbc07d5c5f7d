import { PEER_RULES, type Rules, SETTING_RULES } from '../../node/options.js'

const MAX_PEERS = 256

/** The options that a cluster and a simulation share. */
export const MESH_RULES: Rules = {
  peers: [
    `a whole number from 1 to ${MAX_PEERS}`,
    (value: unknown): boolean =>
      Number.isInteger(value) && Number(value) >= 1 && Number(value) <= MAX_PEERS
  ],
  capacity: PEER_RULES.capacity,
  ...SETTING_RULES
}
