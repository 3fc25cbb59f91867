"""From a file to typed data: bytes, then a table of text, then named columns, then values."""
