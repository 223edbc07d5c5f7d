import { CURSOR_MS, LOG_MS, PAGE_BYTES, STEP_KEYS, WATCH_POLL_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import { intersect, type Range } from '../../../model/keys/range.js'
import { withoutTime } from '../../../model/keys/timed.js'
import { DONE } from '../../../model/protocol/exchange.js'
import { changesOf } from '../../../model/protocol/log.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import type { Needs } from '../context.js'
import { AGAIN, type Call, type Command } from '../owning/command.js'
import type { Job, Result, Try } from '../owning/dispatcher.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

type Context = Needs<'clock'>
type Request = RequestOf<'changes'>
type Changed = Extract<ReplyOf<'changes'>, { type: 'changed' }>

const GONE = { type: 'gone' } as const

export const onChanges: RequestHandler<'changes'> = (
  { context, dispatcher, rangeReads },
  request,
  caller
) => {
  const { after } = request
  const begin: Try<'changes'> = async (ownership, range, call) => {
    if (!(await keepWatched(context, ownership, request, call))) return AGAIN
    return ownership.read(call, () => noChange(ownership, request, range, ownership.seq))
  }
  const job =
    after === null ? rangeReads.job(request, false, begin) : following(context, request, after)
  return dispatcher.serve(request, caller, { ...job, isLongPoll: true })
}

/** Has every holder keep the values of the batches to come. */
function watchFor(ms: number): Command<typeof DONE> {
  return {
    bytes: 0,
    apply(builder) {
      builder.watchMs = Math.max(builder.watchMs, ms)
      return DONE
    }
  }
}

/** False if the span takes no batch now. Most watches find that another has seen to it. */
async function keepWatched(
  { clock }: Context,
  { replica, seq, pipeline }: Ownership,
  { lasting }: Request,
  call: Call
): Promise<boolean> {
  const ms = lasting === true ? CURSOR_MS : LOG_MS
  const isLapsing = replica.watchedUntil - clock.now() < (ms * 2) / 3
  const lacksWitness = lasting === true && replica.log.witnessAt(seq) === undefined
  return !(isLapsing || lacksWitness) || (await pipeline.submit(watchFor(ms), call)) === DONE
}

function noChange(ownership: Ownership, request: Request, { high }: Range, seq: number): Changed {
  const witness = request.lasting === true && ownership.replica.log.witnessAt(ownership.seq)
  return { type: 'changed', keys: '', values: '', high, seq, ...(witness && { witness }) }
}

/** Answers as soon as there is a change, or the watch has to be split. */
function following(context: Context, whole: Request, seen: number): Job<'changes'> {
  const look: Try<'changes'> = async (ownership, range, call) => {
    if (!ownership.mayRead) return AGAIN
    const { log } = ownership.replica
    // Otherwise the same numbers could stand for other batches.
    if (whole.witness !== undefined && !log.has(range, whole.witness)) return GONE
    const answer = changesAfter(ownership, whole, range, seen)
    if (answer.type === 'gone' || whole.until !== undefined) return answer
    const hasNews = answer.keys !== '' || answer.seq < ownership.seq
    if (hasNews || range.high !== whole.high) return answer
    const quietUpTo = await ownership.watchers.wait(range, answer.seq, WATCH_POLL_MS)
    const afterWait = (): Result<'changes'> => {
      if (ownership.mayRead) return changesAfter(ownership, whole, range, quietUpTo)
      // Those batches are on every holder, so that is true whoever owns the keys by now.
      const quiet = noChange(ownership, whole, range, quietUpTo)
      return whole.lasting === true && quiet.witness === undefined ? answer : quiet
    }
    return call.account.run(afterWait)
  }
  return {
    range: whole,
    startAt: 'low',
    async attempt(ownership, range, call) {
      await keepWatched(context, ownership, whole, call)
      // Waiting has ended the caller's turn, and reading the log can take a whole step.
      return call.account.run(() => look(ownership, range, call))
    }
  }
}

/** What happened to `range` after batch `seen`, as far as every holder has it. */
function changesAfter(
  ownership: Ownership,
  request: Request,
  range: Range,
  seen: number
): Changed | typeof GONE {
  const { log } = ownership.replica
  const { numbered, until = ownership.seq } = request
  if (!log.reaches(range, seen) || Math.max(seen, until) > ownership.seq) return GONE
  const named = new Set<Bytes>()
  const keys: Bytes[] = []
  const values: Array<Bytes | null> = []
  const seqs: number[] = []
  let bytes = 0
  let scannedBytes = 0
  let seq = seen
  for (const entry of log.after(seen)) {
    // Spans that were merged may each have a batch of the same number, and the reply has to hold
    // both.
    const isEnough = bytes >= PAGE_BYTES || scannedBytes >= PAGE_BYTES || named.size >= STEP_KEYS
    if (entry.seq > until || (isEnough && entry.seq > seq)) break
    scannedBytes += entry.keys.length
    seq = entry.seq
    const within = intersect(range, ownership.span)
    if (request.until !== undefined) {
      for (const [key] of changesOf({ ...entry, values: null }, within)) named.add(key)
      continue
    }
    for (const [key, value] of changesOf(entry, within)) {
      if (value === undefined) return GONE
      keys.push(key)
      values.push(value && withoutTime(value))
      if (numbered) seqs.push(entry.seq)
      bytes += key.length + (value?.length ?? 0)
    }
  }
  // A merge skips numbers, so there may be no batch `until`.
  const isAll = request.until !== undefined && (log.after(seq).at(0)?.seq ?? Infinity) > until
  return {
    ...noChange(ownership, request, range, isAll ? until : seq),
    keys: pack([...keys, ...named]),
    values: pack([...values, ...Array.from(named, () => null)]),
    ...(numbered && { seqs })
  }
}
