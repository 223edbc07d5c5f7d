import { isError } from '../../built-ins.js'
import { RangemeshError, UnreadableDisk, messageOf } from '../../errors.js'
import { Damage } from './leveldb/cursor.js'

/** How Node, glibc and musl say that a file cannot be opened. LevelDB gives only the text. */
const PASSING =
  /too many open files|no file descriptors|permission denied|(allocate|out of|enough) memory|\.ldb: no such file|is missing$/i
/** A mapped table that is shorter than its index says gives the second. */
const DAMAGED = /^Corruption|\.ldb: Invalid argument$/

export function corrupt(dir: string, what: string, cause?: unknown): RangemeshError {
  return new RangemeshError(
    'CORRUPT',
    `${dir} is damaged: ${what}. To rebuild this peer from the others, delete the directory (or move it aside) and join again with an invite from another member. If there is no other, restore an export.`,
    { cause }
  )
}

export function gone(dir: string): RangemeshError {
  const advice =
    'If it was moved, start the peer from its new place. If not, join again with an ' +
    'empty directory and an invite from another member; if there is no other, restore an export.'
  return new RangemeshError(
    'CORRUPT',
    `${dir} is gone: it was deleted or moved while in use. ${advice}`
  )
}

/** Says what an error from LevelDB or the file system means for the peer in `dir`. */
export function diskFailure(dir: string, error: unknown): RangemeshError {
  if (error instanceof RangemeshError) return error
  const reason = reasonOf(error)
  if (error instanceof Damage || DAMAGED.test(reason)) return corrupt(dir, reason, error)
  if (/ENOSPC|EDQUOT|no space left|not enough space|quota exceeded/i.test(reason)) {
    return new RangemeshError(
      'FULL',
      `The disk that holds ${dir} is full. Free some room, then start the peer again; nothing that was acknowledged is lost.`,
      { cause: error }
    )
  }
  if (/^(EACCES|EPERM|EROFS|ENOTDIR|EEXIST|ENAMETOOLONG|ELOOP|ENOENT)\b/.test(reason)) {
    return new RangemeshError(
      'INVALID_ARGUMENT',
      `${dir} cannot be used as a data directory (${reason}). Give a directory that this user may write to.`,
      { cause: error }
    )
  }
  return new RangemeshError(
    'UNAVAILABLE',
    `The disk that holds ${dir} failed (${reason}). Check it, then start the peer again.`,
    { cause: error }
  )
}

/** A read changes nothing, so unless it has met damage it can be made again. */
export function readFailure(dir: string, error: unknown): RangemeshError {
  const reason = reasonOf(error)
  if (error instanceof RangemeshError || DAMAGED.test(reason)) return diskFailure(dir, error)
  return new UnreadableDisk(`${dir} cannot be read just now (${reason}).`, { cause: error })
}

/** Whether `error` only says that a file could not be opened, and nothing of its contents. */
export function mayPass(error: unknown): boolean {
  return PASSING.test(reasonOf(error))
}

/** abstract-level wraps what went wrong while opening. */
function reasonOf(error: unknown): string {
  return messageOf(isError(error) && error.cause !== undefined ? error.cause : error)
}

export function isMissing(error: unknown): boolean {
  return isError(error) && 'code' in error && error.code === 'ENOENT'
}
