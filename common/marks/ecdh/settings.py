"""The `[ecdh]` table of a scenario."""

from ...keys import Real, Section, Whole, real, whole


class EcdhSettings(Section):
    level: Whole = whole(2, 2, 3)
    alpha: Real | None = real(None, 0.1, 200)
