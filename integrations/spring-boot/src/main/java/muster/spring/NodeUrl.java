package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.netflix.discovery.shared.resolver.DefaultEndpoint;
import java.net.URI;
import java.net.URLEncoder;
import java.util.Base64;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.springframework.util.StringUtils;

/**
 * A registry's or a Config Server's URL. It prints without its login, and is compared without it.
 */
final class NodeUrl {
  private static final Pattern LOGIN = Pattern.compile("//([^/]*)@");

  /** A password with a slash in it makes no valid URL, but must not be printed either. */
  private static final Pattern ANY_LOGIN = Pattern.compile("//.*@");

  private final String withLogin;
  private final String withoutLogin;

  NodeUrl(String url) {
    withLogin = url.trim().replaceFirst("/*$", "/");
    withoutLogin = ANY_LOGIN.matcher(withLogin).replaceFirst("//");
  }

  /** Escapes text for one segment of a path, or one value in a query. */
  static String escape(String text) {
    return URLEncoder.encode(text, UTF_8).replace("+", "%20");
  }

  /** With the interface as its type, this class would not load in an app that has no Eureka. */
  DefaultEndpoint endpoint() {
    return new DefaultEndpoint(withLogin);
  }

  URI resolve(String path) {
    return URI.create(withoutLogin + path);
  }

  /** The value of {@code Authorization} for the login in the URL. */
  Optional<String> authorization() {
    Matcher login = LOGIN.matcher(withLogin);
    if (!login.find()) {
      return Optional.empty();
    }
    byte[] decoded = StringUtils.uriDecode(login.group(1), UTF_8).getBytes(UTF_8);
    return Optional.of("Basic " + Base64.getEncoder().encodeToString(decoded));
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof NodeUrl && withoutLogin.equals(((NodeUrl) other).withoutLogin);
  }

  @Override
  public int hashCode() {
    return withoutLogin.hashCode();
  }

  @Override
  public String toString() {
    return withoutLogin;
  }
}
