"""The `[digest]` table of a scenario."""

from ...keys import Section, Share, share


class DigestSettings(Section):
    expected_loss: Share | None = share(None)
