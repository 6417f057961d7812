package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.Base64;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class NodeUrlTest {
  @ParameterizedTest
  @CsvSource({
    "http://ann:s3cret@host/eureka, ann:s3cret",
    "' http://ann:a%40b%2F+c@host/eureka// ', ann:a@b/+c",
    "http://ann:a@b@host/eureka/, ann:a@b"
  })
  void sendsTheLoginAndNeverPrintsIt(String url, String login) {
    NodeUrl node = new NodeUrl(url);
    assertThat(node.authorization())
        .contains("Basic " + Base64.getEncoder().encodeToString(login.getBytes(UTF_8)));
    assertThat(node)
        .hasToString("http://host/eureka/")
        .isEqualTo(new NodeUrl("http://host/eureka"));
  }

  @Test
  void printsNoPasswordOfInvalidUrl() {
    assertThat(new NodeUrl("http://ann:a/b@host/eureka")).hasToString("http://host/eureka/");
  }
}
