// In the core, times are milliseconds and rates are bytes a second.
import type { EngineOptions } from '../../config/engine-options.js';

export type Settings = Pick<
  EngineOptions,
  | 'maxConnections'
  | 'maxUploads'
  | 'streamMemory'
  | 'warmConnections'
  | 'followsBursts'
  | 'connectTimeout'
  | 'keepAliveInterval'
  | 'streamRate'
  | 'totalRate'
>;

/** All that a part of the core has of the world. */
export interface Context<Command = never> {
  /** The time of the event or the poll that is being handled. */
  readonly now: number;
  readonly settings: Settings;
  emit(command: Command): void;
  /** In [0, 1). */
  random(): number;
}
