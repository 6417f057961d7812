import { Attempt } from './attempt.js';

/**
 * An attempt on an instance in a lane, whose process may be at a breakpoint. Such a process completes no TLS or HTTP/2
 * handshake, and no TCP handshake once its accept queue is full. So this attempt waits for a handshake for as long as
 * the instance's machine answers probes.
 */
export class LaneAttempt<T> extends Attempt<T> {
  /**
   * Whether the attempt has waited a while for its handshake, so that the machine has been probed. The field has no
   * initial value, since the constructor of the base class already runs the attempt.
   */
  declare wasKeptWaiting: boolean | undefined;

  override connecting(): void {
    super.connecting();
    this.peer = { remoteAddress: this.instance.host, remotePort: this.port };
  }

  override onHandshakePending(): void {
    this.wasKeptWaiting = true;
  }

  override onMachineSilent(isGone: boolean): void {
    if (this.isConnecting) this.stop('no-handshake', 'is gone: its machine answers nothing');
    else super.onMachineSilent(isGone);
  }
}
