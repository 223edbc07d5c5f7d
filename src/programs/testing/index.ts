export { type Cluster, type ClusterOptions, startCluster } from './cluster/cluster.js'
export type { ClusterClient, ClusterClientOptions } from './cluster/client.js'
export type { ClusterPeer, ClusterPeerOptions } from './cluster/peer.js'
export type { Degradation } from './degradation.js'
export { assertLinearizable, isLinearizable } from './history/judge.js'
export { record, type RecordedCall } from './history/record.js'
export type {
  SimulatedClient,
  SimulatedClientOptions,
  SimulatedPeer,
  SimulatedPeerOptions,
  SimulatedWorld,
  SimulationOptions
} from './simulation/api.js'
export { simulate } from './simulation/simulate.js'
export type { TimelineEntry } from './timeline.js'
