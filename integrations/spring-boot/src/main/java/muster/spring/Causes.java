package muster.spring;

import java.util.List;
import java.util.Objects;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** Lists an error and its causes. */
final class Causes {
  /** A chain of causes may be circular. */
  private static final int MAX_DEPTH = 20;

  private Causes() {}

  /** The error itself comes first. The list is empty for null. */
  static List<Throwable> of(Throwable error) {
    return Stream.iterate(error, Objects::nonNull, Throwable::getCause)
        .limit(MAX_DEPTH)
        .collect(Collectors.toList());
  }
}
