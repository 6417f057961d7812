package muster.spring;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.FilterInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.InterruptedIOException;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.UnaryOperator;

/** One stream of Server-Sent Events, which is read a few events ahead on a thread of its own. */
final class EventStream implements AutoCloseable {
  private static final int READ_AHEAD = 4;

  /** Far above one instance, which a registry limits to 2 MiB by default. */
  private static final int MAX_EVENT_BYTES = 64 << 20;

  /** The fields of one event. */
  static final class Event {
    String type;
    String id;
    String data = "{}";
  }

  /** Decides from its status and headers whether an answer is the stream that was asked for. */
  interface Admission {
    void check(int status, UnaryOperator<String> header) throws NoStream;
  }

  /** Each is an event, or the {@link NoStream} that ended the stream. */
  private final BlockingQueue<Object> events = new LinkedBlockingQueue<>();

  private final Semaphore room = new Semaphore(READ_AHEAD);
  private final Exchange exchange;
  private final Admission admission;
  private int eventBytes;

  /** Opens a registry's stream. */
  EventStream(Scheduler scheduler, Sender sender, NodeRequest request) {
    this(scheduler, sender, request, EventStream::admitRegistry);
  }

  EventStream(Scheduler scheduler, Sender sender, NodeRequest request, Admission admission) {
    this.admission = admission;
    exchange = new Exchange(scheduler, sender, request, this::read);
    exchange.done.whenComplete(
        (done, error) ->
            events.add(
                error == null ? new NoStream("ended the stream", false) : NoStream.of(error)));
  }

  /** Gives the next event, or null if none has come in time. */
  Event poll(long timeoutMs) throws NoStream, InterruptedException {
    Object next = events.poll(timeoutMs, TimeUnit.MILLISECONDS);
    if (next instanceof NoStream) {
      throw (NoStream) next;
    }
    if (next != null) {
      room.release();
    }
    return (Event) next;
  }

  @Override
  public void close() {
    exchange.abort(new NoStream("was left", false));
  }

  private static void admitRegistry(int status, UnaryOperator<String> header) throws NoStream {
    if (status != 200 || !"1".equals(header.apply("X-Muster-Watch"))) {
      throw NoStream.ofStatus(status);
    }
  }

  private void read(int status, UnaryOperator<String> header, InputStream body) throws IOException {
    admission.check(status, header);
    BufferedReader lines = new BufferedReader(new InputStreamReader(limited(body), UTF_8));
    Event event = new Event();
    for (String line = lines.readLine(); line != null; line = lines.readLine()) {
      String[] field = line.split(": ?", 2);
      if (line.isEmpty()) {
        deliver(event);
        event = new Event();
      } else if (field.length == 2 && field[0].equals("event")) {
        event.type = field[1];
      } else if (field.length == 2 && field[0].equals("id")) {
        event.id = field[1];
      } else if (field.length == 2 && field[0].equals("data")) {
        event.data = field[1];
      }
    }
  }

  private void deliver(Event event) throws InterruptedIOException {
    eventBytes = 0;
    try {
      if (event.type != null) {
        room.acquire();
        events.add(event);
      }
    } catch (InterruptedException closed) {
      throw new InterruptedIOException();
    }
  }

  private InputStream limited(InputStream body) {
    return new FilterInputStream(body) {
      @Override
      public int read(byte[] target, int offset, int length) throws IOException {
        // Some HTTP clients swallow an interrupt, so it does not always end the reading.
        if (exchange != null && exchange.done.isDone()) {
          throw new InterruptedIOException();
        }
        if (eventBytes > MAX_EVENT_BYTES) {
          throw new NoStream("sent an event of over 64 MiB", true);
        }
        int count = super.read(target, offset, length);
        eventBytes += count;
        return count;
      }
    };
  }
}
