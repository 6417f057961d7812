package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.security.GeneralSecurityException;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import javax.net.ssl.SSLContext;
import org.springframework.beans.BeanWrapper;
import org.springframework.beans.BeanWrapperImpl;
import org.springframework.cloud.config.client.ConfigClientProperties;
import org.springframework.cloud.config.client.ConfigClientRequestTemplateFactory;
import org.springframework.cloud.config.environment.Environment;
import org.springframework.cloud.configuration.SSLContextFactory;
import org.springframework.http.HttpHeaders;
import org.springframework.http.HttpMethod;
import org.springframework.http.ResponseEntity;
import org.springframework.util.StringUtils;
import org.springframework.util.function.SingletonSupplier;
import org.springframework.web.client.HttpStatusCodeException;
import org.springframework.web.client.RestTemplate;
import org.springframework.web.util.UriUtils;

/** Asks a Config Server what the app's config client asks it, and in the same way. */
final class ConfigQuery {
  private static final String DIGEST_HEADER = "X-Muster-Config-Digest";

  /** Lets Muster answer from the commit that it has announced, with no fetch from Git first. */
  private static final String ANNOUNCED_IS_ENOUGH = "max-stale";

  private final ConfigClientProperties settings;
  private final String profiles;
  private final boolean isImport;
  private final Supplier<RestTemplate> template;

  /** {@code isImport} is false for the query that bootstrap makes. */
  ConfigQuery(
      ConfigClientProperties settings,
      String profiles,
      boolean isImport,
      Supplier<RestTemplate> template) {
    this.settings = settings;
    this.profiles = profiles;
    this.isImport = isImport;
    this.template = SingletonSupplier.of(template);
  }

  /** Gives the answer of the first server that has one, for the first label that exists. */
  ConfigAnswer read(ConfigReader reader) throws NoStream, InterruptedException {
    Map<String, NoStream> reasons = new LinkedHashMap<>();
    for (String path : paths()) {
      boolean isMissing = false;
      for (NodeUrl server : servers()) {
        try {
          return reader.read(server, () -> read(server, path));
        } catch (HttpStatusCodeException refused) {
          int status = SpringAnswers.statusOf(HttpStatusCodeException.class, refused);
          isMissing |= status == 404;
          reasons.put(server + path, refusal(status));
        } catch (NoStream | RuntimeException error) {
          reasons.put(server + path, NoStream.of(error));
        }
      }
      if (!isMissing) {
        break;
      }
    }
    throw new NoStream(
        reasons.entrySet().stream()
            .map(it -> it.getKey() + " " + it.getValue().getMessage())
            .collect(Collectors.joining("; ")),
        reasons.values().stream().allMatch(it -> it.isDeclined));
  }

  private ConfigAnswer read(NodeUrl server, String path) {
    Map<String, String> headers = loginFor(server);
    headers.put("Accept", "application/json");
    headers.put("Cache-Control", ANNOUNCED_IS_ENOUGH);
    RestTemplate http = template.get();
    ResponseEntity<Environment> response =
        http.execute(
            server.resolve(path),
            HttpMethod.GET,
            request -> headers.forEach(request.getHeaders()::set),
            http.<Environment>responseEntityExtractor(Environment.class));
    return new ConfigAnswer(
        server, path, isImport, response.getHeaders().getFirst(DIGEST_HEADER), response.getBody());
  }

  /** Whether this query could have got that answer. */
  boolean leadsTo(ConfigAnswer answer) {
    return servers().contains(answer.server) && paths().contains(answer.path);
  }

  /** The request for the stream of an answer's digests. The app's HTTP client adds its headers. */
  NodeRequest streamRequest(ConfigAnswer answer, Nodes.Route route) {
    NodeRequest request = new NodeRequest("GET", answer.path);
    if (route == Nodes.Route.OWN) {
      request.headers.putAll(settings.getHeaders());
      request.headers.remove(ConfigClientProperties.AUTHORIZATION);
    }
    request.headers.putAll(loginFor(answer.server));
    request.headers.put("Accept", "text/event-stream");
    request.headers.put("Cache-Control", ANNOUNCED_IS_ENOUGH);
    return request;
  }

  /** Sends with the HTTP client that the config client uses. */
  Sender appSender(NodeUrl server) {
    return RestTemplateSender.of(template.get(), server);
  }

  /** It is null unless {@code spring.cloud.config.tls} is enabled. */
  SSLContext tls() throws GeneralSecurityException, IOException {
    return settings.getTls().isEnabled()
        ? new SSLContextFactory(settings.getTls()).createSSLContext()
        : null;
  }

  /** Explains a status that is not the wanted answer. */
  static NoStream refusal(int status) {
    String meaning =
        status == 401 || status == 403
            ? ", so check that the app's login has the role config and may ask for this name"
            : status == 404 ? ", so check the URL's prefix and the label" : "";
    return new NoStream("answered " + status + meaning, status < 500 && status != 429);
  }

  private List<NodeUrl> servers() {
    List<NodeUrl> servers = new ArrayList<>();
    for (int n = 0; n < settings.getUri().length; n++) {
      servers.add(new NodeUrl(settings.getCredentials(n).getUri()));
    }
    return servers;
  }

  private List<String> paths() {
    String label = StringUtils.hasText(settings.getLabel()) ? settings.getLabel() : "";
    List<String> paths = new ArrayList<>();
    for (String one : sendsAllLabels() ? new String[] {label} : label.split(",", -1)) {
      String end = one.isBlank() ? "" : "/" + one.trim().replace("/", "(_)");
      paths.add(UriUtils.encodePath(settings.getName() + "/" + profiles + end, UTF_8));
    }
    return paths;
  }

  /** Older config clients lack this setting, and bootstrap ignores it. */
  private boolean sendsAllLabels() {
    BeanWrapper bean = new BeanWrapperImpl(settings);
    return isImport
        && bean.isReadableProperty("sendAllLabels")
        && Boolean.TRUE.equals(bean.getPropertyValue("sendAllLabels"));
  }

  private Map<String, String> loginFor(NodeUrl server) {
    ConfigClientProperties.Credentials login = settings.getCredentials(servers().indexOf(server));
    HttpHeaders headers = new HttpHeaders();
    new ConfigClientRequestTemplateFactory(null, settings)
        .addAuthorizationToken(headers, login.getUsername(), login.getPassword());
    if (StringUtils.hasText(settings.getToken())) {
      headers.set(ConfigClientProperties.TOKEN_HEADER, settings.getToken());
    }
    return new LinkedHashMap<>(headers.toSingleValueMap());
  }
}
