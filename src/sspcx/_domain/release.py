"""The version of the package."""

RELEASE = "0.4.0"
