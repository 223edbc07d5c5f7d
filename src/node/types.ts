// The types that both `rangemesh` and `rangemesh/client` export. docs/types.md lists them.
export type {
  Bounds,
  CallOptions,
  Change,
  Entry,
  InviteInfo,
  InviteOptions,
  Lock,
  Mesh,
  PeerStatus,
  RangeStatus,
  Results,
  Rule,
  ScanOptions,
  Settings,
  Snapshot,
  Space,
  Status,
  Transaction,
  Tuple,
  Watch,
  Write
} from '../api.js'
export type { ErrorCode } from '../errors.js'
export type { RangemeshComponents } from './stand-in.js'
