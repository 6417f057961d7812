package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;

import java.net.ConnectException;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;

@ExtendWith(OutputCaptureExtension.class)
class NoStreamWarningTest {
  private final NoStreamWarning warning = new NoStreamWarning();

  private void rounds(int count, NoStream reason) {
    for (int n = 0; n < count; n++) {
      warning.roundFailed(Map.of(new NodeUrl("http://ann:s3cret@a/"), reason), reason.isDeclined);
    }
  }

  @Test
  void saysNothingOfOneFailedRound(CapturedOutput log) {
    rounds(1, NoStream.silence());
    assertThat(warning.reset()).isFalse();
    assertThat(log).isEmpty();
  }

  @Test
  void warnsOnceForEachOutageAndOnceWhenItTurnsIntoRefusal(CapturedOutput log) {
    rounds(50, NoStream.of(new IllegalStateException("s3cret", new ConnectException("s3cret"))));
    rounds(50, NoStream.ofStatus(503));
    rounds(50, NoStream.ofStatus(401));
    warning.reset();
    rounds(50, NoStream.silence());
    assertThat(log.getOut().lines().map(line -> line.replaceFirst(".*: http", "http")))
        .containsExactly(
            "http://a/ failed with ConnectException.",
            "http://a/ answered 401, so check the app's credentials and their roles.",
            "http://a/ was silent, as when it is frozen or a proxy buffers its answer.");
    assertThat(log).doesNotContain("s3cret");
  }
}
