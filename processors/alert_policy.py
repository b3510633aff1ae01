"""The `[alerts]` section of a model pack."""

from processors.section import Section


class Alerts(Section):
    """When to warn."""
