package muster.spring;

import jakarta.ws.rs.client.Client;
import jakarta.ws.rs.client.Entity;
import jakarta.ws.rs.client.Invocation;
import jakarta.ws.rs.core.Response;
import java.io.IOException;
import java.io.InputStream;

/** Sends with the client of Netflix's Jersey 3 transport, and so through the app's filters. */
final class JerseySender implements Sender {
  private final Client client;
  private final NodeUrl node;

  private JerseySender(Client client, NodeUrl node) {
    this.client = client;
    this.node = node;
  }

  static Sender of(Object client, NodeUrl node) {
    return new JerseySender((Client) client, node);
  }

  @Override
  public void send(NodeRequest request, AnswerReader reader) throws IOException {
    Invocation.Builder outgoing = client.target(node.resolve(request.path)).request();
    request.headers.forEach(outgoing::header);
    node.authorization().ifPresent(login -> outgoing.header("Authorization", login));
    // Jersey refuses a PUT that has no entity.
    Response response =
        request.method.equals("GET")
            ? outgoing.get()
            : outgoing.method(
                request.method, Entity.json(request.body == null ? new byte[0] : request.body));
    try (response) {
      reader.read(
          response.getStatus(), response::getHeaderString, response.readEntity(InputStream.class));
    }
  }
}
