#!/usr/bin/env node
import { Command } from 'commander';
import { VERSION } from '../src/config/version.js';
import { describeFailure } from './failure.js';

interface Entry {
  readonly summary: string;
  readonly load: () => Promise<Command>;
}

/** Only the command that runs is loaded. */
const commands: Readonly<Record<string, Entry>> = {
  serve: {
    summary: 'Run the server, and the workers unless told otherwise',
    load: async () => (await import('./serve.js')).serveCommand(),
  },
  worker: {
    summary: 'Run only the workers that deliver events',
    load: async () => (await import('./serve.js')).workerCommand(),
  },
  events: {
    summary: 'Inspect, replay and pause event triggers',
    load: async () => (await import('./events/command.js')).eventsCommand(),
  },
  init: { summary: 'Create a project', load: async () => (await import('./project/init.js')).initCommand() },
  metadata: {
    summary: 'Apply, export and compare metadata',
    load: async () => (await import('./project/metadata.js')).metadataCommand(),
  },
  migrate: {
    summary: 'Create and run migrations',
    load: async () => (await import('./project/migrate.js')).migrateCommand(),
  },
  seed: { summary: 'Create and run seed files', load: async () => (await import('./project/seed.js')).seedCommand() },
  deploy: {
    summary: "Apply a project's migrations and metadata",
    load: async () => (await import('./project/deploy.js')).deployCommand(),
  },
  schema: {
    summary: "Print a role's GraphQL schema",
    load: async () => (await import('./project/schema.js')).schemaCommand(),
  },
  doctor: {
    summary: 'Check a project or database before moving it',
    load: async () => (await import('./project/doctor.js')).doctorCommand(),
  },
};

// Read by graphql as it loads, whose checks are slow otherwise.
process.env.NODE_ENV ??= 'production';

const args = process.argv.slice(2);
const position = args.findIndex((arg) => Object.hasOwn(commands, arg));
// Hasura takes some flags before the command, as in `--database-url URL serve`.
if (position > 0 && args[0] !== 'help') args.unshift(...args.splice(position, 1));

const program = new Command('rowcast')
  .description('GraphQL, live subscriptions and webhooks for Postgres, compatible with Hasura v2.')

  // `--version` after a command is that command's own.
  .enablePositionalOptions()
  .version(VERSION);
for (const [name, { summary, load }] of Object.entries(commands)) {
  program.addCommand((args.slice(0, 2).includes(name) ? await load() : new Command(name)).summary(summary));
}

// As when the output is piped into `head`.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await program.parseAsync(args, { from: 'user' });
} catch (error) {
  process.stderr.write(`rowcast: ${describeFailure(error)}\n`, () => process.exit(1));
}
