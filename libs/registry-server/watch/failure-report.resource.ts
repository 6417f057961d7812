import { Controller, Post, Res } from '@nestjs/common';
import { decodeInstanceNames, encodeInstanceNames, REPORTS_PATH } from '#protocol';
import { CONTENT_TYPES, requestDocument } from '../http/negotiation.js';
import type { Reply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { FailureReports } from '../registry/failure-reports.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';

@RegistryRoutes()
@Controller('eureka')
@Requires('read')
export class FailureReportResource {
  constructor(private readonly failureReports: FailureReports) {}

  @Post(REPORTS_PATH)
  report(@Res() { context }: WithContext): Reply {
    // A finding can help to get an instance listed as `DOWN`, so it is ignored if the sender's login is
    // limited to other applications. The report itself still has the instance checked.
    const reports = decodeInstanceNames(requestDocument(context).text).map((report) => ({
      ...report,
      finding: context.rights.covers(report.app) ? report.finding : undefined,
    }));
    const suspected = this.failureReports.take(reports);
    return {
      status: 200,
      headers: { 'content-type': CONTENT_TYPES.json },
      body: encodeInstanceNames(suspected),
    };
  }
}
