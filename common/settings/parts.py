"""The tables of the watermarks and the DCT codec. None leaves a choice to the part."""

from typing import Annotated, Literal

from pydantic import Field

from .keys import ANY_CASE, Real, Section, Share, Whole, real, share, whole

_Alpha = Annotated[Real, Field(ge=0.1, le=200)] | Annotated[Literal["auto"], ANY_CASE]


class EcdhSettings(Section):
    """The `[ecdh]` table: the halftone watermark. `ecsi` shares it."""

    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    """`printed` follows the paper exactly, and reads a fifth of the bits wrongly. `repaired` has
    our corrections. The picture must have at least about 48x48 pixels, or 128x128 in colour."""
    level: Whole = whole(2, 2, 3)
    """The payload's size. At level 2 it has one bit for each 4x4 pixels, and at level 3 one for
    each 8x8."""
    copies: Whole = whole(1, 1, 16)
    """How many copies of the payload are hidden. A grey payload at level 2 fits 3 times, or 4 times
    in the `printed` form."""
    band: Annotated[Literal["low", "middle", "top"], ANY_CASE] | None = Field(
        default=None, description="one of: low, middle, top"
    )
    """The band of DCT coefficients that hides the payload. Unset: `top` for the `repaired` form on
    `raw`, and otherwise `middle`."""
    alpha: _Alpha | None = Field(default=None, description='a number from 0.1 to 200, or "auto"')
    """The watermark's strength, α. Unset: 3.6 for `raw`, and 12 for `tcode` and `huffman`. For
    H.264 it follows the quantiser. With `auto`, it is chosen on the first watermarked frame."""
    alpha2: Real | None = real(None, 0.1, 200)
    """The strength for the payload's second channel, Cb or G. Unset: `ecdh.alpha`."""
    alpha3: Real | None = real(None, 0.1, 200)
    """The strength for the payload's third channel, Cr or B. Unset: `ecdh.alpha`."""
    expected_loss: Share = share(0.15)
    """The share of lost blocks that `ecdh.alpha = "auto"` plans for."""
    colour: Annotated[Literal["grey", "ycbcr", "rgb"], ANY_CASE] | None = Field(
        default=None, description="one of: grey, ycbcr, rgb"
    )
    """The payload's colour channels, which are all hidden in the luma. Unset: `ycbcr` for an RGB
    still image, and otherwise `grey`. `rgb` works only for still images."""
    dither: Annotated[Literal["direct", "cmyk"], ANY_CASE] | None = Field(
        default=None, description="one of: direct, cmyk"
    )
    """How the payload is halftoned. `direct` dithers each channel, and `cmyk` first converts an RGB
    still image to four inks. Unset: `direct`, or `cmyk` in the `printed` form."""
    hysteresis: Real = real(0.5, 0, 2)
    """How much the dots of `cmyk` cluster."""
    inverse: Annotated[Literal["wavelet", "gaussian"], ANY_CASE] = "wavelet"
    """The method of inverse halftoning. `wavelet` is Xiong's."""


class QimSettings(Section):
    """The `[qim]` table: the watermark in complex wavelets."""

    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    """`printed` follows the paper: it quantises every coefficient, and does not treat lost ones as
    erasures. For the paper's whole method, also set `receiver.fill = "subband"` and
    `receiver.conceal = "bilinear"`. The picture must have at least 32x32 pixels."""
    transform: Annotated[Literal["dtcwt", "dwt"], ANY_CASE] = "dtcwt"
    """Dual-tree complex wavelets, or the three detail bands of a plain wavelet transform (db2)."""
    step: Real | None = real(None, 0.5, 200)
    """The quantiser's step. Unset: 6 for `dtcwt` and 12 for `dwt`. In the `printed` form, these are
    20 and 14."""
    passes: Whole = whole(3, 1, 50)
    """How many times the `repaired` form repeats the embedding."""


class DigestSettings(Section):
    """The `[digest]` table: the erasure-coded watermark."""

    expected_loss: Share | None = share(None)
    """The loss that the digest's code must survive. A margin of 5 % and four standard deviations is
    added. Unset: the channel's loss, or 20 % if that is unknown."""


class EdgeSettings(Section):
    """The `[edge]` table: the DCT codec, and the edge classes that it hides."""

    hide: bool = False
    """Hide each block's edge direction in three other blocks. The picture must have at least four
    blocks of 8x8 pixels."""
    form: Annotated[Literal["repaired", "printed"], ANY_CASE] = "repaired"
    """`printed` uses the thesis's parity rule and interpolation weights, and no secret key.
    `repaired` has our corrections."""
    correct: bool = True
    """For the `repaired` form: flip a damaged block's bits one at a time, until its hidden parity
    checks pass."""
    quality: Whole = whole(75, 1, 100)
    """The quality of `tcode` and `huffman`, as in JPEG."""
    selection: Annotated[Literal["search", "thesis", "shortest", "longest"], ANY_CASE] = "search"
    """How the T-code is chosen: by a beam search, by the thesis's bisection, or by always taking
    the shortest or the longest prefix."""
    expansion: Whole = whole(2, 1, 8)
    """The largest expansion parameter that `search` tries."""
