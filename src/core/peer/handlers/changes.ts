import { LOG_MS, PAGE_BYTES, WATCH_POLL_MS } from '../../../limits.js'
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

export const onChanges: RequestHandler<'changes'> = (
  { context, dispatcher, rangeReads },
  request,
  caller
) => {
  const { after } = request
  const job =
    after === null
      ? rangeReads.job<'changes'>(request, false, (...given) => beginWatch(context, ...given))
      : following(context, request, after)
  return dispatcher.serve(request, caller, { ...job, isLongPoll: true })
}

/** Has every holder keep the values of the batches to come. */
const KEEP_WATCHED: Command<typeof DONE> = {
  bytes: 0,
  apply(builder) {
    builder.watchMs = LOG_MS
    return DONE
  }
}

/** False if the span takes no batch now. Most watches find that another has seen to it. */
async function keepWatched({ clock }: Context, ownership: Ownership, call: Call): Promise<boolean> {
  const isLapsing = ownership.replica.watchedUntil - clock.now() < (LOG_MS * 2) / 3
  return !isLapsing || (await ownership.pipeline.submit(KEEP_WATCHED, call)) === DONE
}

function noChange({ high }: Range, seq: number): ReplyOf<'changes'> {
  return { type: 'changed', keys: '', values: '', high, seq }
}

async function beginWatch(
  context: Context,
  ownership: Ownership,
  range: Range,
  call: Call
): Promise<Result<'changes'>> {
  if (!(await keepWatched(context, ownership, call))) return AGAIN
  return ownership.read(call, () => noChange(range, ownership.seq))
}

/** Answers as soon as there is a change, or the watch has to be split. */
function following(context: Context, whole: RequestOf<'changes'>, seen: number): Job<'changes'> {
  const look: Try<'changes'> = async (ownership, range, call) => {
    if (!ownership.mayRead) return AGAIN
    const answer = changesAfter(ownership, range, seen, whole.numbered)
    if (answer.type === 'gone') return answer
    const hasNews = answer.keys !== '' || answer.seq < ownership.seq
    if (hasNews || range.high !== whole.high) return answer
    const quietUpTo = await ownership.watchers.wait(range, answer.seq, WATCH_POLL_MS)
    // Those batches are on every holder, so that is true whoever owns the keys by now.
    return call.account.run(() =>
      ownership.mayRead
        ? changesAfter(ownership, range, quietUpTo, whole.numbered)
        : noChange(range, quietUpTo)
    )
  }
  return {
    range: whole,
    startAt: 'low',
    async attempt(ownership, range, call) {
      await keepWatched(context, ownership, call)
      // Waiting has ended the caller's turn, and reading the log can take a whole step.
      return call.account.run(() => look(ownership, range, call))
    }
  }
}

/** What happened to `range` after batch `seen`, as far as every holder has it. */
function changesAfter(
  ownership: Ownership,
  range: Range,
  seen: number,
  numbered = false
): Extract<ReplyOf<'changes'>, { type: 'gone' | 'changed' }> {
  const { log } = ownership.replica
  if (!log.reaches(range, seen) || seen > ownership.seq) return { type: 'gone' }
  const keys: Bytes[] = []
  const values: Array<Bytes | null> = []
  const seqs: number[] = []
  let bytes = 0
  let scannedBytes = 0
  let seq = seen
  for (const entry of log.after(seen)) {
    // Spans that were merged may each have a batch of the same number, and the reply has to hold
    // both.
    const isEnough = bytes >= PAGE_BYTES || scannedBytes >= PAGE_BYTES
    if (entry.seq > ownership.seq || (isEnough && entry.seq > seq)) break
    scannedBytes += entry.keys.length
    for (const [key, value] of changesOf(entry, intersect(range, ownership.span))) {
      if (value === undefined) return { type: 'gone' }
      keys.push(key)
      values.push(value && withoutTime(value))
      if (numbered) seqs.push(entry.seq)
      bytes += key.length + (value?.length ?? 0)
    }
    seq = entry.seq
  }
  return {
    type: 'changed',
    keys: pack(keys),
    values: pack(values),
    high: range.high,
    seq,
    ...(numbered && { seqs })
  }
}
