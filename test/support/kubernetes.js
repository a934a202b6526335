// A Kubernetes of one node: etcd, the control plane, containerd and a kubelet. It must run under in-namespaces.

import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { IMAGE, podman, shell } from './containers.js';
import { makeCertificate, makeFile, makeTree, scratch } from './files.js';
import { startServer } from './migration.js';
import { eventually, run, succeeded } from './processes.js';

/** The node's address, which pods can reach. in-namespaces has made it. */
export const NODE_ADDRESS = '192.0.2.1';
/** It insists on setting these, and so gets files in their place. */
const KUBELET_SETS = [
  'vm/overcommit_memory',
  'vm/panic_on_oom',
  'kernel/panic',
  'kernel/panic_on_oops',
  'kernel/keys/root_maxkeys',
  'kernel/keys/root_maxbytes',
];
const TOKEN = randomUUID();

const asFlags = (settings) => Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
const jsonFile = (value, name = 'file.json') => makeFile(JSON.stringify(value), name).path;

/** The kubelet and containerd write to fixed paths, and would change the kernel's settings. */
async function confine() {
  for (const path of ['/run', '/var/lib', '/var/log']) await shell('mount', '--bind', scratch(), path);
  await shell('mount', '--bind', '-o', 'ro', '/proc/sys', '/proc/sys');
  await shell('mount', '--bind', '/proc/sys/net', '/proc/sys/net');
  await shell('mount', '-o', 'remount,bind,rw', '/proc/sys/net');
  for (const name of KUBELET_SETS) await shell('mount', '--bind', makeFile('0').path, `/proc/sys/${name}`);
}

async function startContainerd(t) {
  const [work, archive] = [scratch(), join(scratch(), 'images.tar')];
  const ipam = { type: 'host-local', subnet: '198.51.100.0/24', routes: [{ dst: '0.0.0.0/0' }] };
  const network = jsonFile({ cniVersion: '1.0.0', name: 'pods', plugins: [{ type: 'ptp', ipam }] }, 'pods.conflist');
  const socket = join(work, 'containerd.sock');
  const config = `version = 2
    root = "${work}/root"
    state = "${work}/state"
    disabled_plugins = ["io.containerd.internal.v1.opt"]
    [grpc]
    address = "${socket}"
    [plugins."io.containerd.grpc.v1.cri"]
    sandbox_image = "localhost/pause:latest"
    restrict_oom_score_adj = true
    cni = { bin_dir = "/usr/lib/cni", conf_dir = "${dirname(network)}" }`;
  const { log } = startServer(t, 'containerd', ['--config', makeFile(config).path]);
  // Each pod has a container that only holds its namespaces.
  const pause = makeTree({ 'pause.c': 'int pause(void);\nint main(void) { for (;;) pause(); }\n' });
  await shell('sh', '-c', `cd ${pause} && gcc -static -o pause pause.c && tar cf pause.tar pause`);
  await podman('import', '--change', 'ENTRYPOINT ["/pause"]', join(pause, 'pause.tar'), 'localhost/pause');
  await podman('save', '--multi-image-archive', '-o', archive, IMAGE, 'localhost/pause');
  await eventually(() => existsSync(socket));
  await shell('ctr', '--address', socket, '--namespace', 'k8s.io', 'images', 'import', archive);
  return { socket, log };
}

/** Gives `kubectl`, and `attempt`, which is the same and may fail. */
export async function startKubernetes(t) {
  await confine();
  const tls = makeCertificate('IP:127.0.0.1');
  const etcd = 'http://127.0.0.1:2379';
  startServer(
    t,
    'etcd',
    asFlags({
      'data-dir': scratch(),
      'listen-client-urls': etcd,
      'advertise-client-urls': etcd,
      'unsafe-no-fsync': true,
    }),
  );
  const kubeconfig = jsonFile({
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'test', cluster: { server: 'https://127.0.0.1:6443', 'certificate-authority': tls.path } }],
    users: [{ name: 'test', user: { token: TOKEN } }],
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
    'current-context': 'test',
  });
  const logs = [];
  const serve = (name, settings) => logs.push(startServer(t, name, asFlags(settings)).log);
  const attempt = (args, input) => run('kubectl', ['--kubeconfig', kubeconfig, ...args], { input });
  const kubectl = async (...args) => succeeded(await attempt(args)).stdout;
  const tails = () => logs.map((log) => readFileSync(log, 'utf8').slice(-1500)).join('\n\n');
  const until = (check) =>
    eventually(check, 150).catch(async (error) =>
      assert.fail(`${error.message}\n${tails()}\n${(await attempt(['get', 'events', '-A'])).stdout.slice(-3000)}`),
    );

  serve('kube-apiserver', {
    'etcd-servers': etcd,
    'bind-address': '127.0.0.1',
    'advertise-address': NODE_ADDRESS,
    'tls-cert-file': tls.path,
    'tls-private-key-file': tls.keyPath,
    'token-auth-file': makeFile(`${TOKEN},test,test,system:masters\n`).path,
    'service-account-issuer': 'test',
    'service-account-key-file': tls.path,
    'service-account-signing-key-file': tls.keyPath,
    'service-cluster-ip-range': '203.0.113.0/24',
    'kubelet-preferred-address-types': 'InternalIP',
  });
  const runtime = await startContainerd(t);
  logs.push(runtime.log);
  await until(async () => (await attempt(['get', '--raw', '/readyz'])).status === 0);
  const client = { kubeconfig, 'leader-elect': false, 'secure-port': 0 };
  serve('kube-controller-manager', { ...client, 'flex-volume-plugin-dir': scratch() });
  serve('kube-scheduler', client);
  const config = jsonFile({
    apiVersion: 'kubelet.config.k8s.io/v1beta1',
    kind: 'KubeletConfiguration',
    containerRuntimeEndpoint: `unix://${runtime.socket}`,
    authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
    authorization: { mode: 'AlwaysAllow' },

    volumePluginDir: scratch(),
    cgroupsPerQOS: false,
    enforceNodeAllocatable: [],
    failSwapOn: false,
    failCgroupV1: false,
    oomScoreAdj: 0,
    makeIPTablesUtilChains: false,
    resolvConf: '',
    evictionHard: { 'nodefs.available': '0%', 'imagefs.available': '0%' },
    imageGCHighThresholdPercent: 100,
  });
  serve('kubelet', { kubeconfig, config, 'node-ip': NODE_ADDRESS });
  await until(async () => / Ready /.test((await attempt(['get', 'nodes'])).stdout));
  return { kubectl, attempt, until };
}
