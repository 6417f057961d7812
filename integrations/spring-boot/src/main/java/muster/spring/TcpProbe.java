package muster.spring;

import java.io.IOException;
import java.net.ConnectException;
import java.net.InetSocketAddress;
import java.net.NoRouteToHostException;
import java.net.Proxy;
import java.net.Socket;
import java.net.SocketTimeoutException;

/**
 * Tells a slow handler from a blocked or dead process, with a connection that carries no data. The
 * kernel completes the handshake even for a blocked process, but only a running one closes its
 * side.
 */
final class TcpProbe {
  /** A longer silence than this shows more than a pause of the garbage collector. */
  static final int SILENCE_MS = 3000;

  /** What a probe has seen. */
  enum Outcome {
    REACTED,
    REFUSED,
    /** The machine has not answered. */
    NO_HANDSHAKE,
    /** The machine has answered, but the process is blocked or has no thread to spare. */
    NO_REACTION,
    /** The probe could not be made, which proves nothing. */
    FAILED
  }

  private TcpProbe() {}

  /** Blocks until there is an outcome. */
  static Outcome run(String host, int port, int silenceMs) {
    try (Socket socket = new Socket(Proxy.NO_PROXY)) {
      socket.connect(new InetSocketAddress(host, port), silenceMs);
      return awaitClose(socket, silenceMs);
    } catch (ConnectException refused) {
      return Outcome.REFUSED;
    } catch (SocketTimeoutException | NoRouteToHostException unanswered) {
      return Outcome.NO_HANDSHAKE;
    } catch (IOException | RuntimeException error) {
      return Outcome.FAILED;
    }
  }

  private static Outcome awaitClose(Socket socket, int silenceMs) {
    try {
      socket.setSoTimeout(silenceMs);
      socket.shutdownOutput();
      socket.getInputStream().read();
      return Outcome.REACTED;
    } catch (SocketTimeoutException unanswered) {
      return Outcome.NO_REACTION;
    } catch (IOException reset) {
      return Outcome.REACTED;
    }
  }
}
