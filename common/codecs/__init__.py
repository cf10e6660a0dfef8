"""The codecs other than H.264. Each codes every frame by itself, in blocks."""

from typing import TYPE_CHECKING

from ..table import Table

if TYPE_CHECKING:
    from .base import BlockCodec

BLOCK_CODECS: "Table[type[BlockCodec]]" = Table(
    "sender.codec",
    __name__,
    {
        "raw": ("raw:RawCodec", "Uncompressed, one block of pixels a packet"),
        "tcode": ("edge.codec:TCodeCodec", "8x8 DCT with a self-synchronising T-code"),
        "huffman": ("edge.codec:HuffmanCodec", "8x8 DCT with a Huffman code"),
    },
)
