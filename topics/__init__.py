"""What crosses the wire: messages, codecs, topic layout, file readers and the client."""
