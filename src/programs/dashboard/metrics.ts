import { Counter, Gauge, Registry } from 'prom-client'
import type { Report } from '../../core/client/internals.js'
import { CauseShape } from '../../model/layout/layout.js'
import { safe } from '../safe-text.js'

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE

const CAUSES = CauseShape.options
const STATES = ['joining', 'up', 'leaving', 'down'] as const

/** A value, or a value for each set of labels. */
type Series = number | Array<[labels: Record<string, string>, value: number]>
type Metric = [name: string, help: string, series: Series]

function meshMetrics({ status }: Report): Metric[] {
  const { peers, moved, copied, settings } = status
  return [
    ['epoch', 'The epoch of the layout.', status.epoch],
    ['settled', '1 while the mesh is balanced, fully copied and still.', Number(status.settled)],
    [
      'imbalance_ratio',
      'The largest load over the smallest; absent while a peer owns nothing.',
      status.imbalance ?? []
    ],
    ['imbalance_goal_ratio', '1 + epsilon.', 1 + settings.epsilon],
    [
      'peers',
      'Members, by state.',
      STATES.map(state => [{ state }, peers.filter(peer => peer.state === state).length])
    ],
    ['spans', 'Spans in the layout.', status.ranges.length],
    ['spans_moving', 'Spans on their way to another owner.', status.moving.length],
    ['moved_keys_total', 'Keys that have changed owner.', moved.keys],
    ['moved_bytes_total', 'Bytes that have changed owner.', moved.bytes],
    [
      'moves_total',
      'SHIFTs and REORDERs.',
      [
        [{ type: 'shift' }, moved.shifts],
        [{ type: 'reorder' }, moved.reorders]
      ]
    ],
    ['copied_keys_total', 'Keys that handovers have sent over the network.', copied.keys],
    ['copied_bytes_total', 'Bytes that handovers have sent over the network.', copied.bytes]
  ]
}

function peerMetrics({ status: { peers }, served }: Report): Metric[] {
  // For a peer that is down, a status has zeros that would look like a full disk.
  const running = peers.filter(peer => peer.state !== 'down')
  const limited = running.filter(peer => Number.isFinite(peer.capacity))
  // prom-client escapes what would break its format, but not a terminal's control characters.
  const each = <T extends { name: string }>(items: T[], value: (item: T) => number): Series =>
    items.map(item => [{ peer: safe(item.name) }, value(item)])
  return [
    ['peer_up', '0 for a member that is down.', each(peers, peer => Number(peer.state !== 'down'))],
    [
      'peer_slow',
      '1 for a member that is set aside, by the cause.',
      served.flatMap(({ name, slow }) =>
        CAUSES.map((cause): [Record<string, string>, number] => [
          { peer: safe(name), cause },
          Number(slow === cause)
        ])
      )
    ],
    ['peer_keys', 'Keys that a peer owns.', each(peers, peer => peer.keys)],
    ['peer_owned_bytes', 'Bytes that a peer owns.', each(peers, peer => peer.bytes)],
    [
      'peer_stored_bytes',
      'Bytes that a peer holds, copies included.',
      each(running, peer => peer.stored)
    ],
    ['peer_capacity_bytes', 'Bytes that a peer may hold.', each(limited, peer => peer.capacity)],
    [
      'peer_repaired_keys_total',
      'Keys in which a peer differed from the other holders.',
      each(peers, peer => peer.repaired)
    ],
    [
      'peer_read_keys_total',
      'Keys read from a peer since it started.',
      each(served, peer => peer.reads)
    ],
    [
      'peer_written_keys_total',
      'Keys written through a peer since it started.',
      each(served, peer => peer.writes)
    ],
    [
      'peer_requests_total',
      'Requests that a peer has served since it started.',
      each(served, peer => peer.requests)
    ],
    [
      'peer_request_seconds_total',
      'The time that those requests took.',
      each(served, peer => peer.requestMs / 1000)
    ]
  ]
}

/** Without a report there is only `rangemesh_up 0`: old figures would pass for current ones. */
export async function renderMetrics(report: Report | undefined): Promise<string> {
  const registry = new Registry()
  const up: Metric = ['up', '1 if the mesh answered this scrape.', Number(report !== undefined)]
  const reported = report === undefined ? [] : [...meshMetrics(report), ...peerMetrics(report)]
  for (const [name, help, series] of [up, ...reported]) {
    const values: Series = typeof series === 'number' ? [[{}, series]] : series
    if (values.length === 0) continue
    const Kind = name.endsWith('_total') ? Counter : Gauge
    const metric = new Kind({
      name: `rangemesh_${name}`,
      help,
      labelNames: Object.keys(values[0][0]),
      registers: [registry]
    })
    for (const [labels, value] of values) metric.inc(labels, value)
  }
  return await registry.metrics()
}
