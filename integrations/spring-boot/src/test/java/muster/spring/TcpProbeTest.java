package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class TcpProbeTest {
  private final ServerSocket server = new ServerSocket(0, 5, InetAddress.getByName("127.0.0.1"));

  TcpProbeTest() throws IOException {}

  @AfterEach
  void close() throws IOException {
    server.close();
  }

  private TcpProbe.Outcome probe(int port, int silenceMs) {
    return TcpProbe.run("127.0.0.1", port, silenceMs);
  }

  @Test
  void findsThatRunningServerReactsAndSendsItNoRequest() throws IOException {
    try (StubRegistry running = new StubRegistry()) {
      assertThat(probe(running.port(), 5000)).isEqualTo(TcpProbe.Outcome.REACTED);
      assertThat(running.requests).isEmpty();
    }
  }

  @Test
  void findsThatBlockedServerIsSilent() {
    assertThat(probe(server.getLocalPort(), 100)).isEqualTo(TcpProbe.Outcome.NO_REACTION);
  }

  @Test
  void findsThatClosedPortRefuses() throws IOException {
    server.close();
    assertThat(probe(server.getLocalPort(), 5000)).isEqualTo(TcpProbe.Outcome.REFUSED);
  }
}
