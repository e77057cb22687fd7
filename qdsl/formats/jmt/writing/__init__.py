"""A network in, a JMT file out."""
