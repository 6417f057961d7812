package muster.spring.internals;

import java.lang.reflect.Field;
import java.util.Optional;
import java.util.function.UnaryOperator;
import org.springframework.util.ReflectionUtils;

/** Reaches the private fields of Eureka's and Spring's classes. It is not for apps to use. */
public final class EurekaInternals {
  private EurekaInternals() {}

  /** Gives a field's value. It is empty if the object has no such field, or null in it. */
  public static Optional<Object> field(Object owner, String name) {
    return find(owner, name).map(field -> ReflectionUtils.getField(field, owner));
  }

  /** Eureka 1 keeps its transport in the client's optional arguments, with no public getter. */
  public static void replaceTransportFactories(Object arguments, UnaryOperator<Object> replace) {
    find(arguments, "transportClientFactories")
        .ifPresent(
            field -> {
              Object factories = ReflectionUtils.getField(field, arguments);
              if (factories != null) {
                ReflectionUtils.setField(field, arguments, replace.apply(factories));
              }
            });
  }

  private static Optional<Field> find(Object owner, String name) {
    Optional<Field> field = Optional.ofNullable(ReflectionUtils.findField(owner.getClass(), name));
    field.ifPresent(ReflectionUtils::makeAccessible);
    return field;
  }
}
