export { type Cluster, type ClusterOptions, startCluster } from './cluster.js'
export type { ClusterPeer, ClusterPeerOptions } from './cluster-peer.js'
export type { Degradation } from './degrade.js'
