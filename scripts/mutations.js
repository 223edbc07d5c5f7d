// Each safety rule, and the edit to the source that takes it out: in `file`, `from` becomes `to`.
// Every one has to make the simulation fail. `needs` names what provokes it, so that the seeds
// which draw that are tried first: faults, hazards, workloads, `rush`, `drift`, `watch` or `noWatch`.

/** The rules in one file, each as `[from, to, ...needs]`. */
function within (file, rules) {
  return Object.fromEntries(Object.entries(rules).map(([name, [from, to, ...needs]]) => {
    return [name, { file, from, to, needs }]
  }))
}

const AGREEMENT = {
  ...within('core/agreement/agreement.ts', {
    'voter syncs': ['await this.#persist(state)', 'void this.#persist(state)']
  }),
  ...within('core/agreement/voter.ts', {
    'voter keeps its promise': ['isAbove(current.promised, ballot) ?', 'false ?', 'lostVotes', 'lateProposals'],
    'voter keeps its vote': ['{ ...current, promised: ballot }', '{ epoch, promised: ballot, vote: null }', 'lostVotes', 'lateProposals']
  }),
  ...within('core/agreement/proposer.ts', {
    'earlier vote': ['latest?.layout ?? wanted', 'wanted', 'lostVotes', 'lateProposals'],
    'latest vote': ['isAbove(vote.ballot, latest.ballot)', 'isAbove(latest.ballot, vote.ballot)', 'lostVotes']
  }),
  ...within('core/agreement/quorum.ts', {
    majority: ['answers.length * 2 > voters.length', 'answers.length * 2 >= voters.length - 1']
  }),
  ...within('core/peer/peer.ts', {
    'voter remembers': ['await readRecord(init.store, VOTER_RECORD, VoterStateShape) ?? NEW_VOTER', 'NEW_VOTER', 'lostVotes', 'tornSync']
  }),
  ...within('model/layout/span-changes.ts', {
    expect: ['return span.version === version', 'return true', 'lateProposals', 'falseAlarm']
  })
}

const MEMBERSHIP = {
  ...within('core/peer/identity.ts', {
    incarnation: ['stored?.id ?? randomId(random)', 'peerId', 'wipe'],
    'run is synced': ['await save(store,', 'void save(store,']
  }),
  ...within('core/peer/membership.ts', {
    'founder syncs': ['await save(this.#context.store)', ''],
    'joiner syncs': ['await save(store)', '']
  })
}

const REPLICATION = {
  ...within('core/peer/holding/copy.ts', {
    version: ['if (piece.version !== request.version) return undefined', '', 'lateProposals', 'falseAlarm'],
    'sealed copy': ['return piece.sealed ? undefined : piece', 'return piece', 'stop', 'lateProposals'],
    'copy syncs': ['? this.#shelf.apply(piece, batch)', '? void this.#shelf.apply(piece, batch)'],
    'copy syncs a repeat': [': this.#shelf.save([]))', ': undefined)', 'tornSync', 'echoes'],
    'copy syncs its state': ['await this.#shelf.save([]) return state', 'return state'],
    'copy skips a repeat': ['batch.seq > piece.seq ?', 'true ?', 'echoes']
  }),
  ...within('core/peer/owning/tenure.ts', {
    'owner syncs': ['[this.#shelf.apply(this.piece, batch, draft),', '[void this.#shelf.apply(this.piece, batch, draft),'],
    'owner waits for copies': [', ...delivered]', ']'],
    'scan waits for the batch': ['this.pipeline.whenQuiet<T | typeof AGAIN>(() => this.mayRead ? read() : AGAIN)', 'Promise.resolve(this.mayRead ? read() : AGAIN)']
  }),
  ...within('core/peer/owning/reads.ts', {
    'get waits for the batch': ['keys.some(key => tenure.pipeline.isInFlight(key))', 'false', 'rush'],
    'watch waits for the batch': ['entry.seq > tenure.seq ||', '', 'watch', 'rush'],
    'watch notices a gap': ['!history.reaches(range, seen) ||', '', 'watch', 'blackout']
  }),
  ...within('core/peer/owning/pipeline.ts', {
    'cut-off batch is unknown': ['this.#land(UNKNOWN)', 'this.#land(AGAIN)', 'falseAlarm']
  }),
  ...within('core/peer/owning/level.ts', {
    level: ['if (piece.seq === top && lagging.length === 0) return true', 'return true'],
    'level hears every copy': ['states.length === span.copies.length &&', '', 'falseAlarm', 'partition'],
    'level syncs the owner': ['[shelf.save([]),', '[undefined,', 'slowDisk', 'tornSync'],
    'level syncs a fetched batch': ['await shelf.apply(piece, batch)', 'void shelf.apply(piece, batch)', 'tornSync'],
    'level notices an old disk': ['seq === BEHIND || seq < top - tolerated', 'false', 'backup']
  })
}

const LEASES = {
  ...within('core/peer/owning/tenure.ts', {
    lease: ['return this.isOpen && this.followers.hasLease()', 'return this.isOpen', 'zombie']
  }),
  ...within('core/peer/owning/followers.ts', {
    'lease by the wall clock': ['|| wall - leasedAt.wall >= LEASE_MS', '', 'zombie'],
    'lease by the monotonic clock': ['now - leasedAt.now >= LEASE_MS ||', '', 'zombie'],
    'lease counts from the request': ['leasedAt: askedAt', 'leasedAt: momentOf(this.#context.clock)', 'lateLeases', 'falseAlarm']
  }),
  ...within('core/peer/heartbeat.ts', {
    'lease must be granted': ['if (reply.granted[i])', '', 'falseAlarm']
  }),
  ...within('core/peer/owning/desk.ts', {
    'check needs a lease': ['while (tenure.mayRead)', 'while (tenure.isOpen)', 'zombie']
  }),
  ...within('core/peer/failover.ts', {
    'takeover waits for the lease': ['clock.now() < piece.grant.until &&', 'false &&', 'falseAlarm'],
    'takeover seals': ['return piece.sealed = true', 'return', 'falseAlarm'],
    'resignation seals': ['piece.sealed = true await tenure?.seal()', '', 'stop']
  }),
  ...within('core/peer/holding/copy.ts', {
    'lease margin': ['LEASE_MS * LEASE_MARGIN', 'LEASE_MS', 'falseAlarm', 'drift']
  }),
  ...within('core/peer/holding/shelf.ts', {
    'restart waits for the lease': ['piece.grant.until = clock.now() + LEASE_MS * LEASE_MARGIN', '', 'forgottenLease']
  })
}

const HANDOVER = {
  ...within('core/peer/owning/tenure.ts', {
    seal: ['this.piece.sealed = true', ''],
    'seal waits for the batch': ['return await this.inspect(() => true) ?? false', 'return true']
  }),
  ...within('core/peer/handover/hand-over.ts', {
    ready: ['if (!await each(transfer => transfer.finish(luggage))) return failed()', 'void each(transfer => transfer.finish(luggage))', 'slowCopies']
  }),
  ...within('core/peer/handover/luggage.ts', {
    'intents move': ['marks.pop() ?? []', 'marks.pop()?.slice(0, 0) ?? []', 'lostResolves'],
    'receipts move': ['shelf.receipts.within(piece)', '[]', 'lostReplies']
  }),
  ...within('core/peer/handover/intake.ts', {
    'intake syncs': ['await this.#shelf.finishIntake(', 'void this.#shelf.finishIntake('],
    'old intents go': ['await this.#shelf.sweeper.removeMarks(old, isCurrent)', '', 'falseAlarm', 'lostResolves'],
    'chunks in order': ['|| arrival.nextIndex !== request.index', '', 'slowCopies', 'rush'],
    'intake waits for the sweep': ['this.#shelf.sweeper.isClear(span)', 'true'],
    'old copy is too old': ['&& old.seq >= request.notedFrom', ''],
    'last batch is unsure': ['last.at(0)?.keys ?? \'\'', '\'\'', 'zombie', 'partition']
  }),
  ...within('core/peer/handover/transfer.ts', {
    'changed keys are resent': ['this.#written.add(key)', 'void key', 'slowCopies'],
    'missed keys are sent': ['...entries.flatMap(entry => unpackKeys(entry.keys))', '', 'falseAlarm']
  }),
  ...within('core/peer/holding/shelf.ts', {
    'fresh copy': ['this.#erase(piece, [piece], records)', 'this.#erase(piece, [], records)'],
    'parents are level': ['|| parents.some((parent, i) => parent.seq !== base.parents[i])', '', 'backup']
  })
}

const RETRIES = {
  ...within('core/peer/owning/writes.ts', {
    once: ['if (receipts.length === 0) return writes', 'return writes', 'lostReplies'],
    'once after the caller is done': ['if (past === \'spent\') return UNKNOWN', 'if (past === \'spent\') return apply([])', 'echoes'],
    'once within a batch': ['if (past === \'early\') return LATER', 'if (past === \'early\') return apply([])', 'echoes', 'rush'],
    'clear once': ['draft.receipt(ticket, covered)', 'draft.receipt(ticket, { low: \'\', high: \'\' })', 'lostClears']
  }),
  ...within('core/peer/holding/receipts.ts', {
    'receipts move whole': ['ok: true }, ...receipts]', 'ok: true }, ...receipts.map(each => ({ ...each, high: range.high !== null && !(each.high !== null && each.high < range.high) ? range.high : each.high }))]', 'lostClears']
  }),
  ...within('core/client/router.ts', {
    'silence is uncertain': ['effort.markUncertain(sentAt)', 'void 0', 'lostReplies']
  }),
  ...within('core/client/walks.ts', {
    'half done is uncertain': ['hasCode(error, \'UNAVAILABLE\') ?', 'false ?', 'crash']
  })
}

const VALIDATION = {
  ...within('core/peer/transaction/validate.ts', {
    validation: ['this.#readAt(key) < entry.seq &&', 'false &&', 'rush'],
    'validation sees its batch': ['if (this.#hasChanged) return false', 'return !this.#hasChanged;', 'rush'],
    'validation sees intents': ['(marks.intentAt(key)?.txn ?? this.#txn) !== this.#txn', 'false', 'rush', 'lostResolves'],
    'scans see intents': ['intent.txn !== this.#txn', 'false', 'rush'],
    'validation needs history': ['&& history.reaches(read, Math.max(read.seq, this.#seq))', '', 'amnesia', 'noWatch']
  }),
  ...within('core/client/transaction/attempt.ts', {
    phantoms: ['this.#noteRead({ low: page.low, high: page.high, seq: page.seq })', 'for (const key of page.keys) this.#noteRead({ ...only(key), seq: page.seq })', 'rush']
  }),
  ...within('core/client/transaction/run.ts', {
    'read-only is validated': ['reads.length === 1 && isSingleKey(reads[0])', 'true', 'rush']
  }),
  ...within('core/client/transaction/commit.ts', {
    'far reads are validated': ['return checkReads(client, this.#txn.id, checked, this.#options)', 'return true', 'rush']
  })
}

const COMMITS = {
  ...within('core/client/transaction/commit.ts', {
    'unknown commit keeps intents': ['isReady ? await this.#decide(plan)', 'isReady ? await this.#decide(plan).catch(error => { void this.#cleanUp(false); throw error })', 'lostVerdicts']
  }),
  ...within('core/client/transaction/requests.ts', {
    'outcome outlives intents': ['await resolveIntents(client, { txn, keys, committed: true })', 'client.chore(resolveIntents(client, { txn, keys, committed: true }))', 'lostResolves']
  }),
  ...within('core/peer/transaction/participant.ts', {
    fence: ['if (!committed) draft.fenced.push(txn)', '', 'lateCommits'],
    'fence needs history': ['!history.reaches(only(anchor), since) ||', '', 'amnesia', 'noWatch'],
    'refusal leaves a receipt': ['draft.receipt(ticket, only(anchor), refused === undefined)', 'if (refused === undefined) draft.receipt(ticket, only(anchor))'],
    'commit once': ['if (earlier !== undefined) return earlier.ok ? DONE : CONFLICT', '', 'lostVerdicts'],
    'commit fits its span': ['if (!fitsSpan) return { type: \'misfit\' }', ''],
    'one intent to a key': ['writes.keys.find(isTaken) ??', '', 'rush'],
    'resolve takes its own intents': ['intent?.txn !== txn', 'intent === undefined', 'echoes', 'rush']
  }),
  ...within('core/peer/owning/writes.ts', {
    'write waits for intents': ['blocked = blockedOf(draft, keys, context)', 'blocked = context.locked(keys)', 'rush'],
    'clear waits for intents': [', ...intents.map(intent => intent.key)]', ']', 'rush']
  }),
  ...within('core/peer/owning/desk.ts', {
    'get waits for intents': ['this.#intents.at(keys)', '[]', 'rush'],
    'scan waits for intents': ['this.#shelf.marks.isEmpty ? read : afterIntents', 'read', 'rush']
  }),
  ...within('core/peer/owning/intent-wait.ts', {
    'read asks for the outcome': ['!await peekAtOutcome(this.#client, txn, anchor, options)', 'true', 'lostResolves']
  })
}

const ROOM = within('core/peer/owning/tenure.ts', {
  'reserve room': ['followers.tightFor(bytes)', '[]']
})

export const MUTATIONS = {
  ...AGREEMENT, ...MEMBERSHIP, ...REPLICATION, ...LEASES, ...HANDOVER, ...RETRIES,
  ...VALIDATION, ...COMMITS, ...ROOM
}
