type Action = (...args: never[]) => Promise<void>

/**
 * Gives the actions of a module by name. The module is loaded only when one runs, which keeps
 * --help instant.
 */
export function actionsIn<Actions extends Record<keyof Actions, Action>>(
  load: () => Promise<Actions>
): (name: keyof Actions) => (...args: unknown[]) => Promise<void> {
  return name =>
    async (...args) => {
      await (await load())[name](...(args as never[]))
    }
}
