"""The schemes that `compare` runs when it is given none."""

from ...common.settings.layers import given
from ...common.settings.links import links_of
from ...common.settings.lookahead import suits_concealers
from ...common.settings.scenario import Scenario
from ...sender.source import open_source

_CLIP = ("plain", "mdc-amhc", "mdc-ecdh", "nack", "auto")
_STILL = ("bilinear", "ecdh", "qim", "digest")
_IN_OTHER_CODECS = ("plain", "fec", "nack", "auto")  # the papers' schemes need our own H.264
_BONDED = ("auto", "auto+window", "auto+duplicate")
_BONDED_ONE_WAY = ("auto", "plain+duplicate", "repair+alternate")


def on(scenario: Scenario, *, each_link: bool) -> tuple[str, ...]:
    """Return a few schemes that suit the source and the links. If the scenario has schemes of its
    own, return those after the first of the few."""
    usual = _built_in(scenario, each_link=each_link)
    own = scenario._schemes.tables
    return tuple(dict.fromkeys([usual[0], *own])) if own else usual


def _built_in(scenario: Scenario, *, each_link: bool) -> tuple[str, ...]:
    """With `each_link`, the links alone are the baseline."""
    if open_source(scenario).format.still:
        return ("bilinear+alternate",) if each_link else _STILL
    links = [link.scenario for link in links_of(scenario)]
    no_papers = not (scenario.sender.codes_blocks or suits_concealers(scenario))
    on_one_link = _IN_OTHER_CODECS if no_papers else _CLIP
    if len(links) == 1:
        return on_one_link
    is_deaf = "sender.feedback" in given(scenario) and not scenario.sender.feedback
    if is_deaf or all(link.reply.loss == 1 for link in links):
        return _BONDED_ONE_WAY if no_papers else (*_BONDED_ONE_WAY, "mdc-amhc")
    if each_link:
        return _BONDED
    if not scenario.links:  # two descriptions are at home on links that are alike
        return on_one_link
    # The baseline takes the first link alone, and is no fair one if it overruns that link's rate.
    is_limited = links[0].channel.trace or links[0].channel.rate_kbps
    return (*_BONDED, "nack+gcc" if is_limited and not scenario.sender.qp else "plain")
