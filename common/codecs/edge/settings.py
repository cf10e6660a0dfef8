"""The `[edge]` table of a scenario, which the `tcode` and `huffman` codecs read."""

from typing import Annotated, Literal

from ...keys import ANY_CASE, Section, Whole, whole


class EdgeSettings(Section):
    hide: bool = False
    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    correct: bool = True
    quality: Whole = whole(75, 1, 100)
    selection: Annotated[Literal["search", "thesis", "shortest", "longest"], ANY_CASE] = "search"
    expansion: Whole = whole(2, 1, 8)
