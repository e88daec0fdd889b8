#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { messageOf } from '../../src/cache-error.ts';
import { changeFeedSql } from './change-feed-sql.ts';

const USAGE = `Usage: second-level-cache feed-sql [--remove] TABLE...

Prints the SQL that installs the change feed's triggers on the tables, or with --remove takes them off.`;

try {
  const { values, positionals } = parseArgs({
    options: { remove: { type: 'boolean' }, help: { type: 'boolean', short: 'h' } },
    allowPositionals: true,
  });
  const [command, ...names] = positionals;
  const tables = names.flatMap((name) => (name.includes('"') ? [name] : name.split(',').filter(Boolean)));
  if (values.help) console.log(USAGE);
  else if (command !== 'feed-sql')
    throw new Error(command ? `There is no command "${command}".` : 'Name a command.');
  else if (tables.length === 0) throw new Error('Name at least one table.');
  else process.stdout.write(changeFeedSql({ tables, remove: values.remove }));
} catch (error) {
  console.error(`${messageOf(error)}\n\n${USAGE}`);
  process.exitCode = 2;
}
