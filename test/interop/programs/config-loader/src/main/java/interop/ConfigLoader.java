package interop;

import com.fasterxml.jackson.annotation.JsonFormat;
import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.springframework.boot.Banner;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.WebApplicationType;
import org.springframework.boot.context.properties.bind.Binder;
import org.springframework.core.NestedExceptionUtils;
import org.springframework.core.env.MapPropertySource;
import org.springframework.core.env.StandardEnvironment;
import org.springframework.core.env.SystemEnvironmentPropertySource;
import tools.jackson.databind.json.JsonMapper;

/**
 * Starts a Spring application for each case in a JSON file, and writes what it bound to another. A JVM cannot change
 * its working directory, so each case's files are written to this one, which is emptied afterwards.
 */
public class ConfigLoader {
  public record Case(
      Map<String, String> files, Map<String, Object> env, Map<String, Object> system, List<String> args) {}

  public record User(String name, List<String> roles) {}

  public record Sample(
      String text,
      String otherText,
      Integer number,
      Boolean flag,
      @JsonFormat(shape = JsonFormat.Shape.NUMBER_INT, without = JsonFormat.Feature.WRITE_DATE_TIMESTAMPS_AS_NANOSECONDS)
          Duration period,
      List<String> items,
      Map<String, String> entries,
      List<User> users) {}

  public static class Empty {}

  public static void main(String[] paths) throws Exception {
    // Logging would be set up again for every case, which takes most of the time.
    System.setProperty("org.springframework.boot.logging.LoggingSystem", "none");
    var json = new JsonMapper();
    var results = new ArrayList<Object>();
    for (Case each : json.readValue(new File(paths[0]), Case[].class)) {
      for (var file : each.files().entrySet()) {
        Path path = Path.of(file.getKey()).toAbsolutePath();
        Files.createDirectories(path.getParent());
        Files.writeString(path, file.getValue());
      }
      results.add(load(each));
      for (String name : each.files().keySet()) remove(Path.of(name).getName(0));
    }
    json.writeValue(new File(paths[1]), results);
  }

  private static Map<String, Object> load(Case each) {
    var environment = new StandardEnvironment();
    var system = new LinkedHashMap<>(each.system());
    for (String name : List.of("user.name", "user.home", "file.separator", "path.separator", "os.name")) {
      system.putIfAbsent(name, System.getProperty(name));
    }
    system.putIfAbsent("spring.cloud.bootstrap.enabled", each.files().keySet().toString().contains("boot"));
    // Otherwise Spring Cloud looks up the name of each network interface.
    system.put("spring.cloud.inetutils.ignored-interfaces", ".*");
    var sources = environment.getPropertySources();
    sources.replace("systemProperties", new MapPropertySource("systemProperties", system));
    sources.replace("systemEnvironment", new SystemEnvironmentPropertySource("systemEnvironment", each.env()));

    var application = new SpringApplication(Empty.class);
    application.setEnvironment(environment);
    application.setWebApplicationType(WebApplicationType.NONE);
    application.setBannerMode(Banner.Mode.OFF);
    application.setRegisterShutdownHook(false);
    try (var context = application.run(each.args().toArray(String[]::new))) {
      return Map.of("values", Binder.get(context.getEnvironment()).bindOrCreate("eureka.sample", Sample.class));
    } catch (RuntimeException error) {
      return Map.of("error", NestedExceptionUtils.getMostSpecificCause(error).toString());
    }
  }

  private static void remove(Path root) throws Exception {
    if (!Files.exists(root)) return;
    try (var paths = Files.walk(root)) {
      for (Path path : paths.sorted(Comparator.reverseOrder()).toList()) Files.delete(path);
    }
  }
}
