"""One reader or writer per file format, and format detection."""
