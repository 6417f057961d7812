import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Program } from '../../support/processes.js';

const BIN = fileURLToPath(new URL('../../../.cache/tools/kubernetes/bin', import.meta.url));

type Tool = 'etcd' | 'kube-apiserver' | 'kube-controller-manager' | 'kubectl' | 'helm' | 'coredns';

/**
 * Starts one of the programs that `.ci/install-tools` has installed, with `home` as its working and home folder. It
 * inherits no variables, so it cannot find a cluster that this machine belongs to. Its kubeconfig is `home/kubeconfig`.
 */
export function startTool(tool: Tool, args: string[], home: string): Program {
  const path = join(BIN, tool);
  if (!existsSync(path)) throw new Error(`${path} is missing. Run .ci/install-tools to install it.`);
  const env = {
    HOME: home,
    KUBECONFIG: join(home, 'kubeconfig'),
    HELM_CACHE_HOME: join(home, 'helm/cache'),
    HELM_CONFIG_HOME: join(home, 'helm/config'),
    HELM_DATA_HOME: join(home, 'helm/data'),
  };
  return new Program(path, args, { cwd: home, env });
}

export interface ToolResult {
  stdout: string;
  /** This has the API server's warnings, such as those of Pod Security admission. */
  stderr: string;
}

/** Runs a program to its end with `input` as its standard input. If it fails, the error has all that it printed. */
export async function runTool(tool: Tool, args: string[], home: string, input = ''): Promise<ToolResult> {
  const program = startTool(tool, args, home);
  const result = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const)
    program.child[stream]!.setEncoding('utf8').on('data', (text: string) => {
      result[stream] += text;
    });
  program.child.stdin!.on('error', () => {}).end(input);
  const code = await program.exited;
  if (code !== 0) throw new Error(`${tool} ${args.join(' ')} exited with ${code}:\n${program.output}`);
  return result;
}
