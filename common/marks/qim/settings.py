"""The `[qim]` table of a scenario."""

from typing import Annotated, Literal

from ...keys import ANY_CASE, Real, Section, Whole, real, whole


class QimSettings(Section):
    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    transform: Annotated[Literal["dtcwt", "dwt"], ANY_CASE] = "dtcwt"
    step: Real | None = real(None, 0.5, 200)
    passes: Whole = whole(3, 1, 50)
