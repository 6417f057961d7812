package muster.spring;

import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Proxy;
import java.net.URI;
import java.util.function.Consumer;
import org.springframework.http.HttpHeaders;
import org.springframework.http.HttpMethod;
import org.springframework.http.StreamingHttpOutputMessage;
import org.springframework.http.client.ClientHttpResponse;
import org.springframework.util.ClassUtils;
import org.springframework.util.ReflectionUtils;

/**
 * Sends with the {@code RestClient} that Eureka's client uses in later Spring Clouds. Its public
 * methods are called by name, because the Spring that the starter is built against has no such
 * class.
 */
final class RestClientSender implements Sender {
  private static final String REST_CLIENT = "org.springframework.web.client.RestClient";

  private final Object client;
  private final NodeUrl node;

  RestClientSender(Object client, NodeUrl node) {
    this.client = client;
    this.node = node;
  }

  @Override
  public void send(NodeRequest request, AnswerReader reader) throws ClassNotFoundException {
    Class<?> spec = type("$RequestBodyUriSpec");
    HttpMethod method = HttpMethod.valueOf(request.method);
    Object outgoing = call(type(""), client, "method", HttpMethod.class, method);
    call(spec, outgoing, "uri", URI.class, node.resolve(request.path));
    Consumer<HttpHeaders> addHeaders = headers -> request.headers.forEach(headers::set);
    call(spec, outgoing, "headers", Consumer.class, addHeaders);
    if (request.body != null) {
      // A body that is given as an object would go through Eureka's JSON converter.
      StreamingHttpOutputMessage.Body body = output -> output.write(request.body);
      call(spec, outgoing, "body", StreamingHttpOutputMessage.Body.class, body);
    }
    Class<?> function = type("$RequestHeadersSpec$ExchangeFunction");
    InvocationHandler onAnswer =
        (proxy, exchange, requestAndResponse) -> {
          SpringAnswers.read((ClientHttpResponse) requestAndResponse[1], reader);
          return true;
        };
    Object callback =
        Proxy.newProxyInstance(function.getClassLoader(), new Class<?>[] {function}, onAnswer);
    call(spec, outgoing, "exchange", function, callback);
  }

  private Class<?> type(String nested) throws ClassNotFoundException {
    return Class.forName(REST_CLIENT + nested, false, client.getClass().getClassLoader());
  }

  private static Object call(
      Class<?> type, Object target, String name, Class<?> parameter, Object argument) {
    return ReflectionUtils.invokeMethod(
        ClassUtils.getMethod(type, name, parameter), target, argument);
  }
}
