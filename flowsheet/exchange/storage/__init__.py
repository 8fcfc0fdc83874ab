"""Files that users can keep. docs/reference/file-format.md describes what is in them."""
