import { Controller, Post, Res } from '@nestjs/common';
import { decodeInstanceNames, encodeInstanceNames, REPORTS_PATH } from '#protocol';
import { CONTENT_TYPES, requestDocument } from '../http/negotiation.js';
import type { Reply } from '../http/reply.js';
import type { WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { FailureReports } from '../registry/failure-reports.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';

/**
 * Receives callers' reports that an instance does not answer. The reply names those of the reported instances
 * that are already listed as `DOWN` because they seem to have crashed.
 */
@RegistryRoutes()
@Controller('eureka')
@Requires('read')
export class FailureReportResource {
  constructor(private readonly failureReports: FailureReports) {}

  @Post(REPORTS_PATH)
  report(@Res() { context }: WithContext): Reply {
    // A report may carry a finding, such as that the instance's port is closed, which can help to get the
    // instance listed as `DOWN`. The finding is therefore ignored if the sender's login may act only for
    // other applications than the instance's. The report itself still has the instance checked.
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
