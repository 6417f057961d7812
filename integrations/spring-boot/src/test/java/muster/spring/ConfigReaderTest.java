package muster.spring;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.util.concurrent.CountDownLatch;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.extension.ExtendWith;
import org.springframework.boot.test.system.CapturedOutput;
import org.springframework.boot.test.system.OutputCaptureExtension;

@Timeout(60)
@ExtendWith(OutputCaptureExtension.class)
class ConfigReaderTest {
  @Test
  void givesUpOnFrozenServerAndWarnsOnce(CapturedOutput log) {
    DaemonScheduler scheduler = new DaemonScheduler(getClass().getClassLoader());
    ConfigReader reader = new ConfigReader(scheduler, 10);
    NodeUrl server = new NodeUrl("http://admin:s3cret@frozen.invalid/config");
    for (int n = 0; n < 2; n++) {
      assertThatThrownBy(
              () ->
                  reader.read(
                      server,
                      () -> {
                        new CountDownLatch(1).await();
                        return null;
                      }))
          .hasMessageContaining("was silent");
    }
    scheduler.destroy();
    assertThat(log.getOut())
        .containsOnlyOnce("spring.cloud.config.request-read-timeout")
        .doesNotContain("s3cret");
  }
}
