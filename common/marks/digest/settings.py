"""The `[digest]` table of a scenario."""

from ...keys import Real, Section, Share, real, share


class DigestSettings(Section):
    expected_loss: Share | None = share(None)
    step: Real = real(6.0, 3, 32)
