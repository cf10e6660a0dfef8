"""The tables of the watermarks and the DCT codec. None leaves a choice to the part."""

from typing import Annotated, Literal

from pydantic import Field

from .keys import ANY_CASE, Real, Section, Share, Whole, real, share, whole

_Alpha = Annotated[Real, Field(ge=0.1, le=200)] | Annotated[Literal["auto"], ANY_CASE]


class EcdhSettings(Section):
    """`ecsi` shares it."""

    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    level: Whole = whole(2, 2, 3)
    copies: Whole = whole(1, 1, 16)
    band: Annotated[Literal["low", "middle", "top"], ANY_CASE] | None = Field(
        default=None, description="one of: low, middle, top"
    )
    alpha: _Alpha | None = Field(default=None, description='a number from 0.1 to 200, or "auto"')
    alpha2: Real | None = real(None, 0.1, 200)
    alpha3: Real | None = real(None, 0.1, 200)
    expected_loss: Share = share(0.15)
    colour: Annotated[Literal["grey", "ycbcr", "rgb"], ANY_CASE] | None = Field(
        default=None, description="one of: grey, ycbcr, rgb"
    )
    dither: Annotated[Literal["direct", "cmyk"], ANY_CASE] | None = Field(
        default=None, description="one of: direct, cmyk"
    )
    hysteresis: Real = real(0.5, 0, 2)
    inverse: Annotated[Literal["wavelet", "gaussian"], ANY_CASE] = "wavelet"


class QimSettings(Section):
    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    transform: Annotated[Literal["dtcwt", "dwt"], ANY_CASE] = "dtcwt"
    step: Real | None = real(None, 0.5, 200)
    passes: Whole = whole(3, 1, 50)


class DigestSettings(Section):
    expected_loss: Share | None = share(None)


class EdgeSettings(Section):
    hide: bool = False
    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    correct: bool = True
    quality: Whole = whole(75, 1, 100)
    selection: Annotated[Literal["search", "thesis", "shortest", "longest"], ANY_CASE] = "search"
    expansion: Whole = whole(2, 1, 8)
