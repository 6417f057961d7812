package muster.spring;

import java.io.IOException;
import java.io.InputStream;
import java.util.function.UnaryOperator;

/** Sends requests to one node with one HTTP library. */
interface Sender {
  /** Reads an answer while its connection is open. */
  interface AnswerReader {
    /** {@code header} gives the first value of a header, or null. */
    void read(int status, UnaryOperator<String> header, InputStream body) throws IOException;
  }

  /** Blocks until the reader has returned. */
  void send(NodeRequest request, AnswerReader reader) throws Exception;
}
