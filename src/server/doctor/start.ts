// Takes the steps of the daemon's start that its settings can fail, through the daemon's own code.
import { lookup } from 'node:dns/promises';
import express from 'express';
import type { DaemonConfig } from '../../config/daemon-config.js';
import { messageOf, systemCode } from '../../errors.js';
import { cautionsFor } from '../cautions.js';
import { addressOf, listen } from '../http/listen.js';
import { Guards } from '../uploads/guards.js';
import { type Finding, fail, ok, warn } from './finding.js';

function checkGuards(config: DaemonConfig): Finding[] {
  try {
    return new Guards(config).hasRoots ? [ok('roots', `files may come from ${config.allowedRoots?.join(', ')}`)] : [];
  } catch (error) {
    return [fail('roots', messageOf(error), 'create that directory, or correct S3ND_ALLOWED_ROOTS')];
  }
}

async function checkPort(config: DaemonConfig, isRunning: boolean): Promise<Finding> {
  try {
    const servers = await listen(express(), config);
    const where = [...new Set(servers.map((server) => addressOf(server).address))].join(' and ');
    for (const server of servers) server.close().closeAllConnections();
    return ok('port', `the daemon can listen on ${where}`);
  } catch (error) {
    return isRunning && systemCode((error as Error).cause) === 'EADDRINUSE'
      ? ok('port', `s3nd is already running on port ${config.ports.join(', ')}`)
      : fail('port', messageOf(error), 'correct S3ND_HOST, or choose another S3ND_PORT');
  }
}

/** `isRunning` says that an s3nd answers on the port. */
export async function checkStart(config: DaemonConfig, isRunning: boolean): Promise<Finding[]> {
  const { address } = await lookup(config.host || '::').catch(() => ({ address: config.host }));
  const cautions = cautionsFor(config, config.host === 'localhost' ? [] : [address]);
  return [
    ...checkGuards(config),
    await checkPort(config, isRunning),
    ...cautions.map(({ topic, problem, fix }) => warn(topic, problem, fix)),
  ];
}
