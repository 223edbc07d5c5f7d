import { HISTORY_MS, PAGE_BYTES } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import { intersect, type Range } from '../../../model/keys/range.js'
import { withoutTime } from '../../../model/keys/timed.js'
import { DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import type { Context } from '../context.js'
import { writesOf } from '../holding/history.js'
import { AGAIN, type Command } from '../owning/command.js'
import type { Job, Result } from '../owning/dispatcher.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

export const onChanges: RequestHandler<'changes'> = (
  { context, dispatcher, rangeReads },
  request
) => {
  const { after } = request
  const job =
    after === null
      ? rangeReads.job<'changes'>(request, false, beginWatch)
      : following(context, request, after)
  return dispatcher.serve(request, { ...job, isLongPoll: true })
}

/** Has every holder keep the values of the batches to come. */
const KEEP_WATCHED: Command<typeof DONE> = {
  bytes: 0,
  apply(builder) {
    builder.watchMs = HISTORY_MS
    return DONE
  }
}

async function beginWatch(
  ownership: Ownership,
  range: Range,
  deadline: number
): Promise<Result<'changes'>> {
  const kept = await ownership.pipeline.submit(KEEP_WATCHED, deadline)
  return kept === DONE
    ? { type: 'changed', keys: '', values: '', high: range.high, seq: ownership.seq }
    : AGAIN
}

/**
 * Answers as soon as there is a change, or the watch has to be split, and otherwise at the
 * deadline.
 */
function following(
  { life, clock }: Context,
  whole: RequestOf<'changes'>,
  seen: number
): Job<'changes'> {
  return {
    range: whole,
    startAt: 'low',
    async attempt(ownership, range, deadline) {
      const isLapsing = ownership.replica.watchedUntil - clock.now() < (HISTORY_MS * 2) / 3
      if (isLapsing) await ownership.pipeline.submit(KEEP_WATCHED, deadline)
      for (let after = seen; ownership.mayRead; await life.nextChange(deadline - clock.now())) {
        const answer = changesAfter(ownership, range, after, whole.numbered)
        if (answer.type === 'gone') return answer
        const hasNews = answer.keys !== '' || answer.seq < ownership.seq
        const isSplit = range.high !== whole.high
        if (hasNews || isSplit || clock.now() >= deadline) return answer
        after = answer.seq
      }
      return AGAIN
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
  const { history } = ownership.replica
  if (!history.reaches(range, seen) || seen > ownership.seq) return { type: 'gone' }
  const keys: Bytes[] = []
  const values: Array<Bytes | null> = []
  const seqs: number[] = []
  let bytes = 0
  let scannedBytes = 0
  let seq = seen
  for (const entry of history.after(seen)) {
    // Spans that were merged may each have a batch of the same number, and the reply has to hold
    // both.
    const isEnough = bytes >= PAGE_BYTES || scannedBytes >= PAGE_BYTES
    if (entry.seq > ownership.seq || (isEnough && entry.seq > seq)) break
    scannedBytes += entry.keys.length
    for (const [key, value] of writesOf(entry, intersect(range, ownership.span))) {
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
