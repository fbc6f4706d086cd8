/** Something the operator must fix. The command prints the message as one line and exits. */
export class StartupError extends Error {}
