package muster.spring;

import java.io.IOException;
import java.io.InputStream;
import java.lang.reflect.Method;
import java.util.Objects;
import org.springframework.http.client.ClientHttpResponse;
import org.springframework.util.ClassUtils;
import org.springframework.util.ReflectionUtils;

/** Reads answers of Spring's HTTP clients, in any version of Spring. */
final class SpringAnswers {
  private SpringAnswers() {}

  static void read(ClientHttpResponse response, Sender.AnswerReader reader) throws IOException {
    // Spring's Eureka client gives a 404 a body of null.
    InputStream body =
        Objects.requireNonNullElseGet(response.getBody(), InputStream::nullInputStream);
    reader.read(
        statusOf(ClientHttpResponse.class, response), response.getHeaders()::getFirst, body);
  }

  /** Spring 6 changed the type that {@code getStatusCode} returns, so it is called by name. */
  static <T> int statusOf(Class<T> type, T response) {
    Method getStatusCode = ClassUtils.getMethod(type, "getStatusCode");
    Object status = ReflectionUtils.invokeMethod(getStatusCode, response);
    Method value = ClassUtils.getMethod(getStatusCode.getReturnType(), "value");
    return (Integer) ReflectionUtils.invokeMethod(value, status);
  }
}
