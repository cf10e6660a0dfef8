"""The `[qim]` table of a scenario."""

from ...keys import Real, Section, real


class QimSettings(Section):
    step: Real | None = real(None, 0.5, 200)
