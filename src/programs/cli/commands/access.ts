// invite, invites, revoke and rotate.
import { type Command, Option } from 'commander'
import { byteSize, examples, milliseconds, repeated } from '../flags.js'
import { actionsIn } from '../lazy.js'
import { meshCommand } from '../mesh-flags.js'

const access = actionsIn(() => import('../actions/access.js'))

/** `word` stands for no limit. */
function unless(word: string, parse: (text: string) => number): (text: string) => number {
  return text => (text === word ? Infinity : parse(text))
}

export function registerInvite(program: Command): void {
  meshCommand(program, 'invite')
    .description('print the full invite, which lets peers in too; or make or change a limited one')
    .optionsGroup('A limited invite, for all spaces unless some are named:')
    .option('--name <name>', 'what to call it, so that it can be revoked')
    .addOption(new Option('--access <access>', 'what it may do').choices(['read', 'write']))
    .option(
      '--space <name>',
      "a space that it covers, '' for the plain one; may be repeated",
      repeated
    )
    .option('--tables', 'it covers all tables')
    .option('--facts <name>', 'a database of facts that it covers; may be repeated', repeated)
    .option('--rules <file>', 'in place of those four: a JSON list of rules on keys')
    .option(
      '--expires <time>',
      'when it ends, such as 12h, 30d or never (default: never)',
      unless('never', milliseconds)
    )
    .option(
      '--bytes-per-hour <size>',
      'what it may write, such as 50MB or unlimited (default: 1GB)',
      unless('unlimited', byteSize)
    )
    .option('--update', 'change what is given of the invite with that name; its bearers keep it')
    .addHelpText(
      'after',
      examples(
        '(umask 077; rangemesh invite --dir ./data > invite.txt)',
        'rangemesh invite --dir ./data --name kiosk --access read --space menu --expires 30d',
        'rangemesh invite --dir ./data --name ada --rules ada.json --update'
      )
    )
    .action(access('invite'))
}

export function registerAccess(program: Command): void {
  meshCommand(program, 'invites')
    .description('list the limited invites')
    .addHelpText('after', examples('rangemesh invites --dir ./data'))
    .action(access('invites'))

  meshCommand(program, 'revoke <name>')
    .description('end a limited invite, also for those who are connected')
    .addHelpText('after', examples('rangemesh revoke kiosk --dir ./data'))
    .action(access('revoke'))

  meshCommand(program, 'rotate')
    .description('change the secret, which ends every invite, and print the new one')
    .addHelpText('after', examples('rangemesh rotate --dir ./data > new-invite.txt'))
    .action(access('rotate'))
}
