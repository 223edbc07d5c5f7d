// The bounds on the network's queues, buffers, retries and waits.
import { BATCH_BYTES, LOG_BYTES } from '../../limits.js'

const KiB = 1024
const MiB = 1024 * KiB

// Before the proofs, and for the greeting that follows them.
export const MAX_PROOF_FRAME_BYTES = 128
export const MAX_GREETING_FRAME_BYTES = 16 * KiB
export const HANDSHAKE_TIMEOUT_MS = 10_000

/** A batch that is all but full takes one more commit, as large. An eighth is for the framing. */
const LARGEST_BATCH_BYTES = 2 * BATCH_BYTES * (1 + 1 / 8)
/** The largest message is a span's history, which keeps its last two batches however large. */
const LARGEST_MESSAGE_BYTES = Math.max(LOG_BYTES, 2 * LARGEST_BATCH_BYTES)
/** In a MessagePack string, a byte from 0x80 up takes two. */
export const MAX_FRAME_BYTES = 2 * LARGEST_MESSAGE_BYTES
/** A frame takes no further message once it is this large. */
export const FULL_FRAME_BYTES = 256 * KiB
/** A string of bytes that is this long travels behind its message. */
export const LOOSE_BYTES = 2 * KiB
/** The largest buffer that MessagePack keeps for packing. */
export const MAX_PACKING_BYTES = MiB
/** Window updates that wait to be sent together: a quarter of yamux's smallest window. */
export const MAX_DELAYED_WINDOW_BYTES = 64 * KiB
export const MAX_DELAYED_UPDATES = 64
/** Above yamux's largest default window: a paused stream must be able to buffer a whole one. */
export const MAX_PAUSED_BYTES = 32 * MiB
/** A channel's sender begins no message while this much is unread. */
export const CHANNEL_WINDOW_BYTES = 4 * MiB
/** About the memory that a waiting message takes, besides its fields. */
export const MESSAGE_OVERHEAD_BYTES = 256
/** The most requests of one stream that are taken in before the event loop turns. */
export const REQUESTS_PER_TURN = 256
export const MAX_PENDING_REQUESTS = 100_000
/**
 * For each stream: of requests not yet sent, and of a member's unanswered ones and unsent replies.
 */
export const MAX_WAITING_BYTES = 128 * MiB
/** A reply this small is kept however many wait: it may be all that tells of a write. */
export const SMALL_REPLY_BYTES = KiB
export const MAX_STREAMS_PER_PROTOCOL = 1024
export const MAX_CONNECTIONS = 4096
/** What clients share at one peer, by the rule of `Pool`. What is left over is for members. */
export const CLIENT_POOLS = {
  connections: MAX_CONNECTIONS * (7 / 8),
  streams: MAX_CONNECTIONS * 4,
  /** Each takes a stream to its member. */
  tunnels: MAX_STREAMS_PER_PROTOCOL * (7 / 8),
  bytes: 2 * MAX_WAITING_BYTES
}
/** Anyone may send a WebSocket message, which is buffered until it is whole. */
export const MAX_SOCKET_MESSAGE_BYTES = MiB
export const MAX_SOCKET_BUFFER_BYTES = 4 * MiB
export const SOCKET_POLL_MS = 5

/** A message up to this size is sent at once. Larger ones wait for room on the link. */
export const SMALL_MESSAGE_BYTES = 2 * KiB
/** How long a queue the large ones may build, which every small one then has to wait out. */
export const QUEUE_MS = 50
/** The bytes of large messages in flight: at the least, after a pause, and at the most. */
export const WINDOW_BYTES = { least: 16 * KiB, first: 64 * KiB, most: 16 * MiB }
/** Bytes that one peer has not acknowledged for this long delay no other. */
export const WRITE_OFF_MS = 1000

/**
 * How often deadlines are looked at. Silence is counted in sweeps, so a stall of our own is not
 * blamed on others.
 */
export const SWEEP_MS = 50
export const PING_AFTER_SWEEPS = 1000 / SWEEP_MS
export const DOUBT_AFTER_SWEEPS = 2000 / SWEEP_MS
export const DROP_AFTER_SWEEPS = 5000 / SWEEP_MS

export const REDIAL_MS = 100
/** An address that has not answered by now is joined by the next. */
export const NEXT_ROUTE_MS = 250
export const DIAL_TIMEOUT_MS = 5000
/** For the process to answer, once its machine has taken the connection. */
export const ACCEPT_TIMEOUT_MS = 30_000
/** Waits grow in proportion to handshakes that take longer than `fromMs`. */
export const ADAPTIVE_TIMEOUT = { fromMs: 400, mostFactor: 8, halfLifeMs: 20_000 }
export const CLOSE_TIMEOUT_MS = 500
/**
 * While some member cannot be reached, how often to ask who else now listens at the known
 * addresses.
 */
export const SEARCH_MS = 2000
/**
 * How long after one refusal the invite may yet be accepted, by a member that is still starting or
 * that mDNS has yet to find.
 */
export const REFUSAL_GRACE_MS = 3500
/** Unless told to, a libp2p node takes only five connections a second from one host. */
export const HUNG_UP_TIMEOUT_MS = 30_000
/** How long a member's start waits to learn whether the others speak its protocol. */
export const PROTOCOL_CHECK_MS = 500
export const MDNS_INTERVAL_MS = 3000

export const MAX_ADDRESSES_PER_PEER = 16
export const MAX_ADDRESS_CHARS = 512
export const MAX_KNOWN_PEERS = 4096
export const MAX_SEEDS = 64
export const MAX_INVITE_PEERS = 4
export const MAX_INVITE_ADDRESSES_PER_PEER = 3
export const MAX_INVITE_CHARS = 8 * KiB

/** The libp2p ids under which one member has been heard of. */
export const MAX_PEER_IDS_PER_MEMBER = 3

/** How often connections that carry no request are looked after. */
export const UPKEEP_MS = 500
/** The same, while every hub is connected and there is no tunnel. */
export const CALM_UPKEEP_MS = 2000
/** The members that each member stays connected to, and how many it tries for that. */
export const HUBS = 3
export const MAX_HUBS_TRIED = 16
/** Members on one network are probably behind one NAT, and can stand in for each other. */
export const MAX_RELAYS_PER_SITE = 2
/** How often a hub is greeted. NATs forget an idle connection, and tell neither end. */
export const HUB_CHECK_MS = 20_000
/** The longest pause between tries at a direct connection; and the same while there is no hub. */
export const MAX_DIRECT_RETRY_MS = 30_000
export const MAX_LONELY_RETRY_MS = 2000

/**
 * How long direct routes may hang before relays are asked: if the member seems to be behind a NAT,
 * if not, and if a connection to it is open. Relaying would only add to the load of a busy mesh.
 */
export const RELAY_AFTER_MS = { hidden: 200, dialling: 1500, connected: 2500 }
export const MAX_RELAYS_TRIED = 4
/** A relay that could not reach a member is not asked for it again until then. */
export const RELAY_PAUSE_MS = 1000
/** Longer than a dial: on a slow path, a tunnel is finished for a later attempt. */
export const TUNNEL_TIMEOUT_MS = 15_000
export const IDLE_TUNNEL_MS = 10_000
export const MAX_TUNNEL_FRAME_BYTES = 256 * KiB
/** How long a failure to reach a member is reported. */
export const UNREACHABLE_MS = 10_000

/** In an application's node: how many of its connections one search tries, and how often each. */
export const MAX_PROBES_PER_SEARCH = 32
export const PROBE_AGAIN_MS = 60_000
/** How often its peer store and peer routing are asked for one peer. */
export const LOOKUP_MS = 10_000

/** Guests: the callers that have a limited invite. Our own client sends a third of this at most. */
export const MAX_GUEST_FRAME_BYTES = 10 * MiB
/** Values in one frame, and how deep they lie. Unpacked, each takes far more than its bytes. */
export const MAX_GUEST_FRAME_VALUES = 300_000
export const MAX_GUEST_FRAME_DEPTH = 8
