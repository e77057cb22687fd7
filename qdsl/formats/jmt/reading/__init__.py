"""JMT files in, .qn text out."""
