"""The `[edge]` table of a scenario, which the `tcode` and `huffman` codecs read."""

from ...keys import Section


class EdgeSettings(Section):
    hide: bool = False
