import { Controller, Get, Put, Res } from '@nestjs/common';
import { encodeNodeStatus, type InstanceStatus } from '#protocol';
import { replyFormat } from '../http/negotiation.js';
import { jsonReply, type Reply, textReply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { NodeReport } from '../cluster/node-report.js';
import { RegistryView } from '../registry/registry-view.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { documentReply } from './lists.js';

@RegistryRoutes()
@Controller('eureka')
export class StatusResource {
  constructor(
    private readonly view: RegistryView,
    private readonly report: NodeReport,
  ) {}

  @Get('status')
  @Requires('read')
  status(@Res() { context }: WithContext): Reply {
    const format = replyFormat(context.headers);
    return documentReply(200, format, encodeNodeStatus(this.report.status(), format));
  }

  @Get('serverinfo/statusoverrides')
  @Requires('read')
  overrides(@Res() _response: WithContext): Reply {
    const overrides: [string, InstanceStatus][] = [];
    for (const { record } of this.view.entries()) {
      if (record.override?.value) overrides.push([record.id, record.override.value]);
    }
    return jsonReply(Object.fromEntries(overrides));
  }

  /** Netflix's server uses this route for AWS auto scaling groups. Spring Cloud's refuses it, and so does Muster. */
  @Put('asg/:name/status')
  @Requires('operate')
  autoScalingGroup(@Res() _response: WithContext): Reply {
    return textReply(400, 'This registry does not know auto scaling groups');
  }
}
