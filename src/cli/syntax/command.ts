import type { Flags } from './flags.js';

export interface Command {
  /** Resolves with the exit status. `all` are the program's commands. */
  run: ((args: string[], all: Commands) => Promise<number>) & { flags: Flags };
}

export type Commands = Record<string, { summary: string; load(): Promise<Command> }>;
