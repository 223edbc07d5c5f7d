// Each safety rule, and the edit to the source that takes it out: in `file`, `from` becomes `to`.
// Every one has to make the simulation fail. `needs` names what provokes it, so that the seeds
// which draw that are tried first: faults, hazards, workloads, `rush`, `drift`, `steps`, `watch`,
// `noWatch`, `access`, `rotation`, `snapshots`, `zones`, `servers` or `weights`.
import { readdirSync } from 'node:fs'
import { within } from './mutate/within.js'

const MEMBERSHIP = {
  ...within('core/peer/identity.ts', {
    incarnation: ['stored?.id ?? randomId(random)', 'peerId', 'wipe'],
    'run is synced': ['await save(store,', 'void save(store,']
  }),
  ...within('core/peer/membership.ts', {
    'founder syncs': ['await save(this.#context.store)', ''],
    'joiner syncs': ['await save(store)', '']
  }),
  ...within('model/layout/departures.ts', {
    'drop spares a second disk': ['|| (span.away.includes(id) && isAtRisk(span))', '', 'churn'],
    'drop keeps the disks needed': [
      'return fewestHolders(without(layout, member)) === fewest',
      'return true',
      'successorLeaves'
    ]
  }),
  ...within('model/layout/member-changes.ts', {
    'late join': ['isLate ||', '', 'leave']
  }),
  ...within('model/layout/placement.ts', {
    minHolders: ['Math.min(minHolders, replicas, members)', '1', 'churn']
  }),
  ...within('model/layout/diff.ts', {
    'difference needs its base': ['known < since ||', '', 'partition'],
    'difference has the order': ['&& hasSameSuccessor', '']
  }),
  ...within('core/peer/stored-layout.ts', {
    'difference is stored': ['return [record(DIFF, diff)]', 'return []', 'blackout'],
    'old difference is deleted': [', [DIFF, null]]', ']', 'blackout']
  })
}

const REPLICATION = {
  ...within('core/peer/failover.ts', {
    'slow owner seals': [
      'void ownership.seal() reached?.(holders.owner === id ?',
      'reached?.(holders.owner === id ?',
      'slowness'
    ]
  }),
  ...within('core/peer/handover/transfer.ts', {
    'trailing copy is told late': [
      "{ carries: 'progress', upTo }",
      "{ carries: 'progress', upTo: this.#ownership.seq }",
      'slowness',
      'slowCopies'
    ],
    'trailing copy has its bulk': [
      'if (this.hasBulkLeft || this.failure !== undefined) return',
      'if (this.failure !== undefined) return',
      'slowness',
      'slowCopies',
      'steps'
    ]
  }),
  ...within('core/peer/handlers/changes.ts', {
    'watch waits for the batch': ['entry.seq > until ||', '', 'watch', 'rush'],
    'watch notices a gap': ['!log.reaches(range, seen) ||', '', 'watch', 'steps']
  }),
  ...within('core/peer/handlers/get.ts', {
    'get waits for the batch': ['keys.some(key => pipeline.isInFlight(key))', 'false', 'rush']
  }),
  ...within('core/peer/handlers/align.ts', {
    'copy syncs its state': ['await replicas.save([]) return state', 'return state']
  }),
  ...within('core/peer/handlers/replicate.ts', {
    'copy syncs': ['? replicas.apply(replica, batch)', '? void replicas.apply(replica, batch)'],
    'copy syncs a repeat': [': replicas.save([]))', ': undefined)', 'tornSync', 'echoes'],
    'copy skips a repeat': ['batch.seq > replica.seq ?', 'true ?', 'echoes']
  }),
  ...within('core/peer/holding/copy.ts', {
    version: [
      'if (replica.version !== request.version) return undefined',
      '',
      'lateProposals',
      'falseAlarm'
    ],
    'sealed copy': [
      'return replica.isSealed ? undefined : replica',
      'return replica',
      'stop',
      'lateProposals'
    ]
  }),
  ...within('core/peer/owning/ownership.ts', {
    'owner syncs': [
      '[this.#replicas.apply(this.replica, batch, builder, builder.clocks.readAt),',
      '[void this.#replicas.apply(this.replica, batch, builder, builder.clocks.readAt),'
    ],
    'owner waits for copies': [', ...delivered]', ']'],
    'scan waits for the batch': [
      'this.pipeline.read<T | typeof AGAIN>(call, () => (this.mayRead ? read() : AGAIN))',
      'Promise.resolve(this.mayRead ? read() : AGAIN)'
    ]
  }),
  ...within('core/peer/owning/pipeline.ts', {
    'cut-off batch is unknown': ['this.#land(UNKNOWN)', 'this.#land(AGAIN)', 'falseAlarm'],
    'failed read spoils its batch': [
      "this.#refuse(waiting, error) return 'unfinished'",
      'this.#refuse(waiting, error)',
      'flakyReads'
    ]
  }),
  ...within('core/peer/owning/align.ts', {
    align: ['if (replica.seq === top && lagging.length === 0) return true', 'return true'],
    'align hears every copy': [
      'states.length === span.copies.length &&',
      '',
      'falseAlarm',
      'partition'
    ],
    'align syncs the owner': ['[replicas.save([]),', '[undefined,', 'slowDisk', 'tornSync'],
    'align syncs a fetched batch': [
      'await replicas.apply(replica, batch)',
      'void replicas.apply(replica, batch)',
      'tornSync'
    ],
    'align notices an old disk': ['seq === BEHIND || seq < top - tolerated', 'false', 'backup']
  })
}

const LEASES = {
  ...within('core/peer/handlers/check.ts', {
    'check needs a lease': ['!ownership.mayRead', '!ownership.isOpen', 'zombie']
  }),
  ...within('core/peer/owning/ownership.ts', {
    lease: ['return this.isOpen && this.followers.hasLease()', 'return this.isOpen', 'zombie']
  }),
  ...within('core/peer/owning/followers.ts', {
    'lease by the wall clock': ['|| wall - leasedAt.wall >= LEASE_MS', '', 'zombie'],
    'lease by the monotonic clock': ['now - leasedAt.now >= LEASE_MS ||', '', 'zombie'],
    'lease counts from the request': [
      'leasedAt: askedAt',
      'leasedAt: momentOf(this.#context.clock)',
      'lateLeases',
      'falseAlarm'
    ]
  }),
  ...within('core/peer/heartbeat.ts', {
    'lease must be granted': ['if (reply.granted[i])', '', 'falseAlarm']
  }),
  ...within('core/peer/failover.ts', {
    'takeover waits for the lease': [
      'clock.now() < replica.lease.until &&',
      'false &&',
      'falseAlarm'
    ],
    'takeover seals': ['return replica.seal()', 'return', 'falseAlarm'],
    'resignation seals': ['replica.seal() await ownership?.seal()', '', 'stop']
  }),
  ...within('core/peer/holding/lease.ts', {
    'lease margin': ['LEASE_MS * LEASE_MARGIN', 'LEASE_MS', 'falseAlarm', 'drift']
  }),
  ...within('core/peer/holding/replica.ts', {
    'restart waits for the lease': ["replica.lease.grant('', '', now)", '', 'forgottenLease']
  })
}

const HANDOVER = {
  ...within('core/peer/owning/ownership.ts', {
    seal: ['this.replica.seal()', ''],
    'seal waits for the batch': [
      'const isQuiet = await this.inspect(() => true)',
      'const isQuiet = true'
    ]
  }),
  ...within('core/peer/handover/hand-over.ts', {
    ready: [
      'if (!(await each(transfer => transfer.finish(metadata)))) return failed()',
      'void each(transfer => transfer.finish(metadata))',
      'slowCopies'
    ]
  }),
  ...within('core/peer/handover/metadata.ts', {
    'intents move': [
      'txnRecords.pop() ?? []',
      'txnRecords.pop()?.slice(0, 0) ?? []',
      'lostResolves'
    ],
    'receipts move': ['replicas.receipts.within(replica)', '[]', 'lostReplies']
  }),
  ...within('core/peer/handover/receiver.ts', {
    'receiver syncs': ['await this.#replicas.finishCopy(', 'void this.#replicas.finishCopy('],
    'old intents go': [
      'await deleter.removeTxnRecords(old, isCurrent)',
      '',
      'falseAlarm',
      'lostResolves'
    ],
    'chunks in order': ['|| incoming.nextIndex !== request.index', '', 'slowCopies', 'rush'],
    'chunks of one attempt': ['|| !isSameAttempt', '', 'staleChunks'],
    'copy matches the accounts': [
      'size.keys !== metadata.size.keys || size.bytes !== metadata.size.bytes',
      'false',
      'skippedKeys'
    ],
    'receiver waits for deletion': ['await deleter.untilClear(span, CALL_MS)', 'true'],
    'old copy is too old': ['&& isReached', '', 'steps'],
    'last batch is unsure': ['pack(unsure)', "''", 'zombie', 'partition']
  }),
  ...within('core/peer/handover/transfer.ts', {
    'changed keys are resent': ['...written, ...missed', '...missed', 'slowCopies'],
    'missed keys are sent': ['missed.add(key)', 'void key', 'falseAlarm']
  }),
  ...within('core/peer/holding/replica-store.ts', {
    'fresh copy': ['this.#erase(replica, [replica], records)', 'this.#erase(replica, [], records)'],
    'last batch has its intents': [
      'this.txnRecords.get(id) ?? null',
      'null',
      'tornSync',
      'falseAlarm'
    ]
  }),
  ...within('core/peer/holding/succession.ts', {
    'cut copy is counted': ['&& isUncut(parent)', '', 'slowness', 'crash'],
    'parents are aligned': [
      '|| parents.some((parent, i) => parent.seq !== base.parents[i])',
      '',
      'backup'
    ]
  })
}

const LOG = {
  ...within('core/peer/log/log.ts', {
    'floors rise with a cut': ['this.#floors = raised(this.#floors, entry)', '', 'steps'],
    'cursor keeps its entries': ['cursor.seq < seq', 'false', 'steps', 'stalledCopies']
  }),
  ...within('core/peer/holding/replica.ts', {
    'last batch is in doubt': ['this.#seq : this.#seq - 1', 'this.#seq : this.#seq', 'zombie']
  }),
  ...within('core/peer/owning/watchers.ts', {
    'batch wakes its watches': ['this.#byBounds.at(keys[i])', '[]', 'watch']
  })
}

const RETRIES = {
  ...within('core/peer/owning/once.ts', {
    once: ['if (receipts.length === 0) return writes', 'return writes', 'lostReplies'],
    'once after the caller is done': [
      "if (past === 'spent') return UNKNOWN",
      "if (past === 'spent') return apply(builder, [], preview)",
      'echoes'
    ],
    'once within a batch': [
      "if (past === 'early') return LATER",
      "if (past === 'early') return apply(builder, [], preview)",
      'echoes',
      'rush'
    ]
  }),
  ...within('core/peer/handlers/clear.ts', {
    'clear once': [
      'builder.receipt(ticket, covered)',
      "builder.receipt(ticket, { low: '', high: '' })",
      'lostClears'
    ]
  }),
  ...within('core/peer/holding/receipts.ts', {
    'receipts move whole': [
      'ok: true }, ...receipts]',
      'ok: true }, ...receipts.map(each => ({ ...each, high: range.high !== null && !(each.high !== null && each.high < range.high) ? range.high : each.high }))]',
      'lostClears'
    ]
  }),
  ...within('core/client/router.ts', {
    'silence is uncertain': ['retries.markUncertain(sentAt)', 'void 0', 'lostReplies']
  }),
  ...within('core/client/walks.ts', {
    'half done is uncertain': ["hasCode(error, 'UNAVAILABLE') ?", 'false ?', 'crash']
  })
}

const VALIDATION = {
  ...within('core/peer/transaction/validate.ts', {
    validation: ['this.#readAt(key) < entry.seq &&', 'false &&', 'rush'],
    'validation sees its batch': [
      'if (this.#hasChanged) return false',
      'return !this.#hasChanged;',
      'rush'
    ],
    'validation sees intents': [
      '(txnRecords.intentAt(key)?.txn ?? this.#txn) !== this.#txn',
      'false',
      'rush',
      'lostResolves'
    ],
    'first scan counts': ['Math.min(last.seq, scan.seq)', 'Math.max(last.seq, scan.seq)', 'rush'],
    'scans see intents': ['intent.txn !== this.#txn', 'false', 'rush'],
    'validation needs the log': ['&& log.reaches(read, Math.max(read.seq, this.#seq))', '', 'crowd']
  }),
  ...within('core/client/transaction/attempt.ts', {
    phantoms: [
      'this.#noteRead({ low: page.low, high: page.high, seq: page.seq })',
      'for (const key of page.keys) this.#noteRead({ ...only(key), seq: page.seq })',
      'rush'
    ]
  }),
  ...within('core/client/transaction/run.ts', {
    'read-only is validated': ['reads.length === 1 && isSingleKey(reads[0])', 'true', 'rush']
  }),
  ...within('core/client/transaction/commit.ts', {
    'far reads are validated': [
      'return checkReads(client, this.#txn.id, checked, this.#options)',
      'return true',
      'rush'
    ]
  })
}

const COMMITS = {
  ...within('core/peer/owning/range-reads.ts', {
    'scan waits for intents': ['this.#txnRecords.isEmpty ? read : afterIntents', 'read', 'rush']
  }),
  ...within('core/peer/handlers/get.ts', {
    'get waits for intents': ['intentWait.at(keys)', '[]', 'rush']
  }),
  ...within('core/peer/handlers/clear.ts', {
    'clear waits for intents': [', ...intents.map(intent => intent.key)]', ']', 'crowd']
  }),
  ...within('core/peer/handlers/write.ts', {
    'write waits for intents': [
      'blocked = blockedOf(builder, keys, peer.claims.claimed(keys, grantedCount))',
      'blocked = peer.claims.claimed(keys, grantedCount)',
      'rush'
    ]
  }),
  ...within('core/peer/handlers/resolve.ts', {
    'resolve takes its own intents': [
      'intent?.txn !== txn',
      'intent === undefined',
      'echoes',
      'rush'
    ]
  }),
  ...within('core/peer/handlers/commit.ts', {
    'refusal leaves a receipt': [
      'builder.receipt(ticket, only(anchor), refused === undefined)',
      'if (refused === undefined) builder.receipt(ticket, only(anchor))'
    ],
    'commit once': [
      'if (earlier !== undefined) return earlier.ok ? DONE : CONFLICT',
      '',
      'lostVerdicts'
    ],
    'commit fits its span': ["if (!fitsSpan) return { type: 'misfit' }", '']
  }),
  ...within('core/peer/handlers/decide.ts', {
    fence: ['if (!committed) builder.fenced.push(txn)', '', 'lateCommits']
  }),
  ...within('core/client/transaction/commit.ts', {
    'unknown commit keeps intents': [
      "if (hasCode(error, 'QUOTA')) await this.#cleanUp(false)",
      'void this.#cleanUp(false)',
      'lostVerdicts'
    ]
  }),
  ...within('core/client/transaction/requests.ts', {
    'outcome outlives intents': [
      'await resolveIntents(client, { txn, keys, committed: true })',
      'client.inBackground(resolveIntents(client, { txn, keys, committed: true }))',
      'lostResolves'
    ]
  }),
  ...within('core/peer/transaction/participant.ts', {
    'fence needs the log': ['!log.reaches(only(anchor), since) ||', '', 'steps', 'lateCommits'],
    'one intent to a key': ['writes.keys.find(isTaken) ??', '', 'rush']
  }),
  ...within('core/peer/owning/intent-wait.ts', {
    'read asks for the outcome': ["state === 'open'", "state !== 'closing'", 'lostResolves'],
    'read waits for a closing commit': ["state === 'open'", "state !== 'committed'", 'lateCommits']
  })
}

const STEPS = {
  ...within('core/peer/holding/stored-intents.ts', {
    'resolved intents stay gone': ['isGone.has(at)', 'false', 'lostResolves', 'blackout']
  }),
  ...within('core/client/transaction/commit.ts', {
    'checked commit is not passable': [
      'passable = checked.length === 0',
      'passable = true',
      'rush'
    ],
    'anchor closes before the check': [
      '!(await this.#preparePart([last], passable))',
      '(void this.#preparePart([last], passable), false)',
      'steps',
      'rush'
    ]
  }),
  ...within('core/client/transaction/requests.ts', {
    'unlisted intents are resolved': [
      'if (among !== undefined)',
      'if (false)',
      'steps',
      'lostVerdicts'
    ]
  }),
  ...within('core/peer/handlers/renew.ts', {
    'renewal sees the fence': [
      'wasFenced(ownership.replica, txn, anchor, since)',
      'false',
      'steps',
      'lateCommits'
    ]
  }),
  ...within('core/peer/handover/receiver.ts', {
    'intents move ahead': [
      'this.#replicas.txnRecords.addAll(txnRecords, records)',
      '',
      'steps',
      'lostResolves'
    ]
  }),
  ...within('core/peer/owning/size-lookup.ts', {
    'sizes follow writes': ['this.#forgetChanged(builder)', '', 'crowd']
  }),
  ...within('core/client/client.ts', {
    'uncertain write stays whole': ['&& !retries.isUncertain', '', 'lostReplies']
  })
}

const ROOM = {
  ...within('core/peer/owning/ownership.ts', {
    'reserve room': ['followers.tightFor(bytes)', '[]']
  }),
  ...within('core/peer/holding/room.ts', {
    'room may be owed': [
      'Math.min(belowLimit, this.#freeBytes) - reserved - intentBytes()',
      'Math.max(0, Math.min(belowLimit, this.#freeBytes) - reserved - intentBytes())'
    ]
  }),
  ...within('core/peer/handover/receiver.ts', {
    'copy keeps within its room': ['!this.#replicas.room.mayGrow(replica, growth.bytes)', 'false']
  })
}

const SNAPSHOTS = {
  ...within('core/peer/handlers/thaw.ts', {
    'unbroken freeze': ['|| seq !== pin.seq', '', 'snapshots', 'lateThaws'],
    'thaw needs a lease': ['if (!ownership.mayRead) return AGAIN', '', 'zombie'],
    'snapshot fences': ['builder.fenced.push(txn)', 'void txn', 'snapshots', 'rush']
  }),
  ...within('core/peer/snapshot/pin.ts', {
    'snapshot is pinned': [
      'context.store.pin(onLost)',
      '{ ...context.store, release() {} }',
      'snapshots'
    ],
    'snapshot gets intents': [
      'return this.#valueOf(intent)',
      'return this.#store.get(key) ?? null',
      'snapshots',
      'lostResolves'
    ],
    'snapshot scans intents': [
      'values }, writes, reverse)',
      'values }, [], reverse)',
      'snapshots',
      'lostResolves'
    ]
  }),
  ...within('core/client/snapshot/take.ts', {
    'snapshot needs an outcome': [
      '.filter(txn => committed.has(txn))',
      '',
      'snapshots',
      'lateCommits'
    ]
  })
}

const EXPIRY = {
  ...within('core/peer/expiry/batch-clocks.ts', {
    'clock is not the wall': [
      'clocks.read(this.readAt)',
      'clocks.read(this.readAt).map(own => ({ ...own, now: Math.max(own.now, clock.wall()) }))',
      'expiry'
    ]
  }),
  ...within('core/peer/expiry/clocks.ts', {
    'merged clocks stay apart': ['[...own, ...others]', 'own', 'expiry', 'leave']
  }),
  ...within('core/peer/expiry/deadlines.ts', {
    'intent holds expiry': ['<= -byMs && !this.#hasIntent(key)', '<= -byMs', 'slowCommits', 'rush'],
    'lapsed keys are not scanned': [
      'if (this.hasLapsed(key, timeOf(page.values[i]))) continue',
      '',
      'expiry',
      'steps',
      'rush'
    ]
  }),
  ...within('core/peer/transaction/validate.ts', {
    'lapse is a change': ['entry.lapses === true', 'false', 'expiry', 'steps', 'rush']
  }),
  ...within('core/peer/handlers/prepare.ts', {
    'intent revives nothing': ['builder.expireIfLapsed(key)', '', 'slowCommits', 'steps', 'rush']
  }),
  ...within('core/peer/handlers/resolve.ts', {
    'abort lets a key expire': ['builder.expireIfDue(key)', 'false', 'slowCommits']
  }),
  ...within('model/protocol/log.ts', {
    'restamp is no change': ['i < (entry.restamped ?? 0) ||', '', 'expiry', 'watch']
  }),
  ...within('core/peer/holding/replica.ts', {
    'clock is stored': ['new Clocks(stored.clocks, now)', 'Clocks.NONE', 'expiry', 'blackout'],
    'clock is handed over': ['new Clocks(metadata.clocks, now)', 'Clocks.NONE', 'expiry']
  }),
  ...within('core/peer/handover/receiver.ts', {
    'copy is indexed': ['indexWrites(writes, [], records)', '', 'expiry']
  })
}

const UPDATES = {
  ...within('core/peer/handlers/write.ts', {
    'failed update has a receipt': [
      'if (keys.length > 0) builder.receipt(request.ticket, around(writes.keys), true, results)',
      'if (results.some(([, result]) => result)) builder.receipt(request.ticket, around(writes.keys), true, results)',
      'counters',
      'echoes'
    ]
  }),
  ...within('core/peer/owning/updates.ts', {
    'update once': ['if (covering.length === 0)', 'if (true)', 'counters', 'lostReplies']
  }),
  ...within('core/peer/owning/batch-builder.ts', {
    'update sees its batch': ['if (written !== undefined) return written', '', 'counters']
  }),
  ...within('core/client/watch.ts', {
    'initial is not repeated': [
      'seqs[i] > read[indexAt(read, key)].seq',
      'true',
      'counters',
      'watch'
    ]
  })
}

const LOCKS = {
  ...within('core/client/lock/place.ts', {
    'lock aborts in time': ['LOCK_TRUST * this.ttl', '10 * this.ttl', 'locks', 'lostRenewals'],
    'renewal counts from its start': [
      'this.#renewedAt = sentAt',
      'this.#renewedAt = momentOf(this.#client.environment.clock)',
      'locks',
      'lostRenewals'
    ]
  }),
  ...within('core/client/lock/restore.ts', {
    'restore lowers no counter': ['if (token > numberIn(present[i]))', '', 'locks']
  }),
  ...within('core/client/lock/take.ts', {
    'lock looks again': [
      'await awaitGone(line, before.key, signal)',
      'return await awaitGone(line, before.key, signal)',
      'locks'
    ],
    'release aborts first': [
      'place.end(released) await place.leave(options)',
      'await place.leave(options); place.end(released)',
      'locks',
      'lostReplies'
    ]
  })
}

const ACCESS = {
  ...within('model/layout/access-changes.ts', {
    'rotation waits for members': ['haveAllThatAreUp &&', '', 'rotation', 'crash']
  }),
  ...within('core/peer/handlers/entrust.ts', {
    'secret is stored': ['await keyring.settled()', '', 'rotation']
  })
}

/** Further rules, a topic to a file. */
const TOPICS = await Promise.all(
  readdirSync(new URL('mutations', import.meta.url)).map(name => import(`./mutations/${name}`))
)

export const MUTATIONS = {
  ...ACCESS,
  ...Object.assign({}, ...TOPICS.map(topic => topic.MUTATIONS)),
  ...MEMBERSHIP,
  ...REPLICATION,
  ...LEASES,
  ...HANDOVER,
  ...LOG,
  ...RETRIES,
  ...VALIDATION,
  ...COMMITS,
  ...STEPS,
  ...ROOM,
  ...EXPIRY,
  ...UPDATES,
  ...LOCKS,
  ...SNAPSHOTS
}
