"""The tables of the watermarks and the DCT codec. None leaves a choice to the part."""

from typing import Annotated, Literal

from pydantic import Field

from .keys import ANY_CASE, Real, Section, Share, Whole, real, share, whole

_Alpha = Annotated[Real, Field(ge=0.1, le=200)] | Annotated[Literal["auto"], ANY_CASE]


class EcdhSettings(Section):
    """The `[ecdh]` table: the halftone watermark. `ecsi` shares it."""

    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    """`printed` follows the paper exactly, and gets a fifth of the bits wrong. The picture needs
    about 48x48 pixels, or 128x128 in colour."""
    level: Whole = whole(2, 2, 3)
    """The payload has one bit for each 4x4 pixels at 2, or 8x8 at 3."""
    copies: Whole = whole(1, 1, 16)
    """Copies of the payload. A grey one at level 2 fits 3 times, or 4 as printed."""
    band: Annotated[Literal["low", "middle", "top"], ANY_CASE] | None = Field(
        default=None, description="one of: low, middle, top"
    )
    """Where in the DCT it lies. Unset: `top` for `raw` when repaired, and else `middle`."""
    alpha: _Alpha | None = Field(default=None, description='a number from 0.1 to 200, or "auto"')
    """The strength, α. Unset: 3.6 for `raw`, 12 for `tcode` and `huffman`, and for H.264 it follows
    the quantiser. `auto` chooses it on the first watermarked frame."""
    alpha2: Real | None = real(None, 0.1, 200)
    """α for Cb, or for G. Unset: `ecdh.alpha`."""
    alpha3: Real | None = real(None, 0.1, 200)
    """α for Cr, or for B. Unset: `ecdh.alpha`."""
    expected_loss: Share = share(0.15)
    """The share of lost blocks that an automatic α plans for."""
    colour: Annotated[Literal["grey", "ycbcr", "rgb"], ANY_CASE] | None = Field(
        default=None, description="one of: grey, ycbcr, rgb"
    )
    """The payload's channels, which all hide in the luma. Unset: `ycbcr` for an RGB still, and else
    `grey`. `rgb` is for stills only."""
    dither: Annotated[Literal["direct", "cmyk"], ANY_CASE] | None = Field(
        default=None, description="one of: direct, cmyk"
    )
    """Dither each channel directly, or for an RGB still through four inks. Unset: `direct`, or
    `cmyk` as printed."""
    hysteresis: Real = real(0.5, 0, 2)
    """How much the dots of `cmyk` cluster."""
    inverse: Annotated[Literal["wavelet", "gaussian"], ANY_CASE] = "wavelet"
    """The inverse halftoning. `wavelet` is after Xiong."""


class QimSettings(Section):
    """The `[qim]` table: the watermark in complex wavelets."""

    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    """`printed` quantises every coefficient, and has no erasures. For the whole paper, add
    `receiver.fill = "subband"` and `receiver.conceal = "bilinear"`. The picture needs 32x32
    pixels."""
    transform: Annotated[Literal["dtcwt", "dwt"], ANY_CASE] = "dtcwt"
    """Dual-tree complex wavelets, or the three detail bands of a plain wavelet transform (db2)."""
    step: Real | None = real(None, 0.5, 200)
    """The quantiser's step. Unset: 6, or 12 for `dwt`; as printed, 20 and 14."""
    passes: Whole = whole(3, 1, 50)
    """Embedding passes of the repaired form."""


class DigestSettings(Section):
    """The `[digest]` table: the erasure-coded watermark."""

    expected_loss: Share | None = share(None)
    """The loss that the code survives, with a margin of 5 % and four standard deviations. Unset:
    the channel's, or else 20 %."""


class EdgeSettings(Section):
    """The `[edge]` table: the DCT codec, and the edge classes that it hides."""

    hide: bool = False
    """Hide each block's edge class in three others. It needs four 8x8 blocks or more."""
    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    """`printed` has the thesis's parity rule and interpolation weights, and no key."""
    correct: bool = True
    """For the repaired form: flip a damaged block's bits in turn until its hidden parities hold."""
    quality: Whole = whole(75, 1, 100)
    """The quality of `tcode` and `huffman`, as in JPEG."""
    selection: Annotated[Literal["search", "thesis", "shortest", "longest"], ANY_CASE] = "search"
    """How the T-code is chosen: by a beam search, by the thesis's bisection, or by always taking
    the shortest or the longest prefix."""
    expansion: Whole = whole(2, 1, 8)
    """The largest expansion parameter that `search` tries."""
