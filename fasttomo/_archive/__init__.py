"""The container of saved files, and the codecs of what they share. docs/saving.md describes the format."""
