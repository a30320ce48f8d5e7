"""Stope layouts and schedules with a proven bound."""

from pkgutil import extend_path

# The package is spread over four folders of the repository.
__path__ = extend_path(__path__, __name__)
