export interface Finding {
  check: string;
  level: 'ok' | 'warn' | 'fail';
  detail: string;
  /** What to change. */
  fix?: string;
}

export const ok = (check: string, detail: string): Finding => ({ check, level: 'ok', detail });

export const warn = (check: string, detail: string, fix: string): Finding => ({ check, level: 'warn', detail, fix });

export const fail = (check: string, detail: string, fix: string): Finding => ({ check, level: 'fail', detail, fix });
