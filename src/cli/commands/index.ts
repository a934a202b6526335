import type { Commands } from '../syntax/flags.js';

/** Each is loaded only when it runs, since start-up counts in a short transfer. */
export const COMMANDS: Commands = {
  sync: { summary: 'Mirror a folder or a prefix, once or as files appear', load: () => import('./sync.js') },
  cp: { summary: 'Copy files, trees or streams to, from or between buckets', load: () => import('./cp.js') },
  mv: { summary: 'Move files or trees to, from or between buckets', load: () => import('./mv.js') },
  check: { summary: 'Compare two trees, and list what differs', load: () => import('./check.js') },
  plan: { summary: 'Cut a tree into ranges for shards', load: () => import('./plan.js') },
  summary: { summary: 'Add up the output of shards, and find those that failed', load: () => import('./summary.js') },
  ls: { summary: 'List objects or buckets', load: () => import('./ls.js') },
  cat: { summary: 'Write objects to standard output', load: () => import('./cat.js') },
  stat: { summary: "Show an object's headers, metadata, tags and checksums", load: () => import('./stat.js') },
  du: { summary: 'Add up the objects under a prefix', load: () => import('./du.js') },
  rm: { summary: 'Delete objects or a prefix', load: () => import('./rm.js') },
  mb: { summary: 'Make a bucket', load: () => import('./mb.js') },
  rb: { summary: 'Remove a bucket', load: () => import('./rb.js') },
  uploads: { summary: 'List or remove unfinished multipart uploads', load: () => import('./uploads.js') },
  region: { summary: "Print a bucket's region", load: () => import('./region.js') },
  presign: { summary: 'Print a URL that needs no credentials', load: () => import('./presign.js') },
  send: { summary: 'Hand files to a running daemon as one burst', load: () => import('./send.js') },
  status: { summary: "Show a running daemon's bursts, and what held each up", load: () => import('./status.js') },
  doctor: { summary: 'Check this host, the settings and the store', load: () => import('./doctor.js') },
  completion: { summary: 'Print the completion script for bash, zsh or fish', load: () => import('./completion.js') },
  version: { summary: 'Print the version', load: () => import('./version.js') },
};
