"""The release, as packages, messages and certificates name it."""

VERSION = "0.2.0"
