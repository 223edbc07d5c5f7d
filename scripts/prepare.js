// npm runs this on install and pack, which need a build, and also when npx first finds the command
// in a clone, which is most likely built already and may have peers running.
await import(process.env.npm_command === 'exec' ? './ready.js' : './build.js')
