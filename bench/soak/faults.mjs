const MAX_DOWN_MS = 1000;

/** Each resolves once whatever it stopped runs again. Those with a `backend` apply only to it. */
const faults = {
  'kill a server': { inject: ({ cluster }) => cluster.restart('server 2', 'SIGKILL') },
  'kill a worker': { inject: ({ cluster }) => cluster.restart('worker 2', 'SIGKILL') },
  'restart a server and a worker': {
    inject: ({ cluster }) => Promise.all(['server 2', 'worker 2'].map((name) => cluster.restart(name, 'SIGTERM'))),
  },
  'restart Postgres': { inject: ({ cluster, dice }) => cluster.restartPostgres('SIGINT', dice.below(MAX_DOWN_MS)) },
  'crash Postgres': { inject: ({ cluster, dice }) => cluster.restartPostgres('SIGQUIT', dice.below(MAX_DOWN_MS)) },
  'flush Redis': { backend: 'redis', inject: ({ cluster }) => cluster.redis('FLUSHALL') },
  'crash Redis': { backend: 'redis', inject: ({ cluster, dice }) => cluster.restartRedis(dice.below(MAX_DOWN_MS)) },
  'delete the jobs': {
    backend: 'postgres',
    inject: ({ cluster }) =>
      cluster.sql('DELETE FROM bullmq.job WHERE ctid IN (SELECT ctid FROM bullmq.job FOR UPDATE SKIP LOCKED)'),
  },
  "drop subscribers' sockets": {
    inject({ subscribers, dice }) {
      for (const { socket } of dice.shuffle(subscribers).slice(0, subscribers.length / 2)) socket.terminate();
    },
  },
  "drop the webhook's sockets": { inject: ({ receiver }) => receiver.dropConnections() },
  'reload metadata': { inject: ({ admin, dice }) => admin(dice).metadata('reload_metadata', { reload_sources: true }) },
  'change metadata': { inject: ({ applyMetadata, dice }) => applyMetadata(dice) },
};

/** Shuffled decks of all faults, so that each has its turn before any comes again. */
export function* dealFaults(backend, dice) {
  const deck = Object.entries(faults).filter(([, fault]) => (fault.backend ?? backend) === backend);
  for (;;) for (const [name, { inject }] of dice.shuffle(deck)) yield { name, inject };
}
