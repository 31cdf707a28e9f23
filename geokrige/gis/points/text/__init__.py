"""How a table that people wrote is laid out: its encoding, separator, header, rows and column types."""
