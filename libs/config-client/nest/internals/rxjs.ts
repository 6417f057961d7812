// Emits an event in such a way that a subscriber's error comes back to the emitter.
//
// RxJS throws a subscriber's error again from a timer, which ends the process, so one edit on the Config Server could
// stop every instance of a service. Only a deprecated switch makes RxJS throw it to the emitter instead. That cannot be
// checked at run time: without the switch, the error is uncaught, as it is after `ConfigService.set`.
import { config, type Subject } from 'rxjs';

/** Gives `event` to every subscriber, and then throws if one of them did. */
export function emitOrThrow<T>(subject: Subject<T>, event: T): void {
  const before = config.useDeprecatedSynchronousErrorHandling;
  config.useDeprecatedSynchronousErrorHandling = true;
  try {
    subject.next(event);
  } finally {
    config.useDeprecatedSynchronousErrorHandling = before;
  }
}
