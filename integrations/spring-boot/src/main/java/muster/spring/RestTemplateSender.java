package muster.spring;

import org.springframework.http.HttpMethod;
import org.springframework.web.client.RestTemplate;

/** Sends with the {@code RestTemplate} that Eureka's client uses up to Spring Cloud 2025.0. */
final class RestTemplateSender implements Sender {
  private final RestTemplate template;
  private final NodeUrl node;

  private RestTemplateSender(RestTemplate template, NodeUrl node) {
    this.template = template;
    this.node = node;
  }

  static Sender of(Object template, NodeUrl node) {
    return new RestTemplateSender((RestTemplate) template, node);
  }

  @Override
  public void send(NodeRequest request, AnswerReader reader) {
    template.execute(
        node.resolve(request.path),
        HttpMethod.valueOf(request.method),
        outgoing -> {
          request.headers.forEach(outgoing.getHeaders()::set);
          if (request.body != null) {
            outgoing.getBody().write(request.body);
          }
        },
        response -> {
          SpringAnswers.read(response, reader);
          return null;
        });
  }
}
