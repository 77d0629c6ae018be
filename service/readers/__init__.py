"""Uploaded bytes to a table. Every guess is reported, and what is ambiguous is refused with the option to settle it."""

from service.readers.options import Reading, ReadLimits, ReadOptions
from service.readers.upload import Upload, read_upload

__all__ = ["ReadLimits", "ReadOptions", "Reading", "Upload", "read_upload"]
