import { encodeNodeStatus, type InstanceStatus } from '#protocol';
import type { Call } from '../http/call.js';
import { replyFormat } from '../http/negotiation.js';
import { jsonReply, type Reply, textReply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { NodeReport } from '../cluster/node-report.js';
import { RegistryCore } from '../registry/registry-core.js';
import { documentReply } from './lists.js';

@Resource()
export class StatusResource {
  constructor(
    private readonly core: RegistryCore,
    private readonly report: NodeReport,
  ) {}

  @Route('GET', 'status', { access: 'read' })
  status(call: Call): Reply {
    const format = replyFormat(call.headers);
    return documentReply(200, format, encodeNodeStatus(this.report.status(), format));
  }

  @Route('GET', 'serverinfo/statusoverrides', { access: 'read' })
  overrides(): Reply {
    const overrides: [string, InstanceStatus][] = [];
    for (const { record } of this.core.table.entries()) {
      if (record.override?.value) overrides.push([record.id, record.override.value]);
    }
    return jsonReply(Object.fromEntries(overrides));
  }

  /** Spring Cloud's server refuses this too. */
  @Route('PUT', 'asg/:name/status', { access: 'operate' })
  autoScalingGroup(): Reply {
    return textReply(400, 'This registry does not know auto scaling groups');
  }
}
