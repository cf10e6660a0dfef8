"""One scheme's way to its answer: choose its settings, search, and confirm on other seeds."""

from collections.abc import Sequence
from statistics import mean
from typing import NamedTuple

from ...common.settings.layers import changed, given
from ...common.settings.links import links_of
from ...common.settings.scenario import Scenario
from ...runs.rivals import relay_tools
from . import choices
from .each_link import links_taken
from .exposure import CONFIRMING, Seeds
from .goal import Figures, Goal
from .ladder import DELAY, DOUBLING, RATE, Ladder
from .lookaheads import LOOKAHEAD
from .search import Found, Search
from .stretches import Evidence
from .trials import ENCODER_SHARE, Point, Setting, Steps, Trials, with_keys

_MOST_MISSED = 1  # of the confirming runs. With two, the next ten would often have three
_ROUNDS = 4
_PROBES, _LIVE_PROBES = 3, 2
EXPECTED_LIVE_RUNS = 50
_CURVE_POINTS = 4  # as a Bjøntegaard difference usually has
_ESTIMATING_SEEDS, _LIVE_SEEDS = 12, 6
_FIRST_SHARE = 0.8  # of the wire rate, for another program's encoder
_CORRECTIONS = 3
_NEIGHBOURS = 2  # look-aheads that are tried live, beside the one that suited the stand-in
_CLOSE_TO_BUDGET = 0.02
# Like SRT and RIST, it asks for lost packets again and again, and conceals what stays lost.
_STAND_IN = {"scheme": "plain", "sender.retransmit": True, "receiver.nack": "eager"}
_STAND_IN_FOR_WEBRTC = {"scheme": "nack", "sender.congestion": "gcc"}


class Check(NamedTuple):
    """A rung, tried on seeds that had no part in finding it."""

    rung: int
    seeds: list[int]
    met: int

    @property
    def passed(self) -> bool:
        return len(self.seeds) - self.met <= _MOST_MISSED


class Answer(NamedTuple):
    """All that one scheme's search found out. `findings.py` reports it."""

    search: Search
    found: Found
    checks: list[Check]  # the last is of `found`
    dealer: Seeds
    on_perfect_link: Figures | None  # of one run, if the goal was not met

    def evidence(self, seeds: Sequence[int]) -> Evidence:
        packets = max(run["sent"] or 0 for run in self.search.trials.figures.values())
        return self.dealer.evidence(seeds, packets)

    def independent(self, seeds: Sequence[int]) -> int:
        return self.evidence(seeds).independent


class Estimate(NamedTuple):
    """Where a rival's live search begins."""

    trials: Trials
    found: Found
    seeds: list[int]  # the hardest first


def for_our_scheme(
    trials: Trials, seeds: Seeds, how_many: int, excerpt_s: float | None = None
) -> Steps[Answer]:
    """With `excerpt_s`, the search's runs last only so long. The confirming ones are whole."""
    search = Search(trials, seeds.deal(how_many), _PROBES)
    if excerpt_s:
        trials.cut_to_s = dict.fromkeys(search.seeds, excerpt_s)
    found = yield from _find(search)
    return (yield from _confirm(search, found, seeds))


def estimate(
    rival: Scenario, goal: Goal, ladder: Ladder, seeds: Seeds, how_many: int
) -> Steps[Estimate]:
    """Search offline, with a scheme of ours in the rival's place."""
    gop = choices.longest_gop(ladder) if rival.rival.gop is None else rival.rival.gop
    stand_in = _STAND_IN_FOR_WEBRTC if rival.scheme == "webrtc" else _STAND_IN | {"sender.gop": gop}
    if not is_fixed_stream(rival):  # its own encoder takes none of the delay
        stand_in = stand_in | {LOOKAHEAD: 0}
    if len(links_of(rival)) > 1:
        taken = " ".join(link.name for link in links_taken(rival))
        stand_in = stand_in | {"sender.scheduler": "soonest", "sender.links": taken}
    trials = Trials(changed(rival, stand_in), goal, ladder)
    search = Search(trials, seeds.deal(how_many)[:_ESTIMATING_SEEDS], _PROBES)
    found = yield from _find(search)

    def hardness(seed: int) -> tuple[int, float]:
        """Rank a seed by the highest rung at which it missed, and then by how much."""
        tried = [Point(found.setting, r, seed) for r in trials.rungs_tried(found.setting, [seed])]
        missed = [
            each.rung for each in tried if each.rung <= found.rung and trials.margin(each) < 0
        ]
        return max(missed, default=-1), -min(map(trials.margin, tried), default=0)

    return Estimate(trials, found, sorted(search.seeds, key=hardness, reverse=True))


def for_rival(trials: Trials, seeds: Seeds, guess: Estimate) -> Steps[Answer]:
    """Search live for another program. Each run takes the clip's length, so this uses only the
    hardest seeds, and chooses the settings once."""
    scenario, rung = trials.scenario, guess.found.rung
    if not guess.found.holds and trials.ladder.key != RATE:  # long delays make long runs
        rung = trials.ladder.start
    search = Search(trials, guess.seeds[:_LIVE_SEEDS], _LIVE_PROBES)
    setting = guess.found.setting
    key_frames = choices.rivals_key_frames(scenario, trials.ladder)
    if key_frames:
        setting = with_keys(setting, {"rival.gop": choices.longest_gop(trials.ladder)})
    if not ("rival.kbps" in given(scenario) or scenario.sender.passes_through):
        setting = with_keys(setting, {ENCODER_SHARE: _FIRST_SHARE})
    # At the highest rate, the repairs of an overloaded link would pass for the usual overhead.
    calm_rung = min(rung + DOUBLING // 2, trials.ladder.top) if trials.ladder.falls else rung
    usual_seeds = guess.seeds[len(guess.seeds) // 2 :][:_LIVE_PROBES]
    setting = yield from _at_budget(trials, setting, calm_rung, usual_seeds)
    search.expect_survey(setting, rung)  # the setting mostly stays
    if trials.goal.is_relative:
        best = {key: value for key, value in guess.trials.reference or () if key == LOOKAHEAD}
        trials.reference = yield from _rivals_reference(search, with_keys(setting, best))
    setting = yield from _rivals_lookahead(search, setting, rung)

    options = choices.rivals_options(
        trials.scenario_at(setting, rung), dict(setting).get(ENCODER_SHARE)
    )
    open_choices = [*key_frames, *options]
    search.expect_survey(setting, rung)
    setting = yield from search.choose(setting, open_choices, rung, search.probes)
    if "rival.options" in dict(setting):
        setting = yield from _at_budget(trials, setting, calm_rung, usual_seeds)
    found = yield from search.least(setting, rung)
    if not found.holds and _may_fall_back(trials, found):
        assert trials.reference is not None
        found = yield from search.least(trials.reference, rung)
    return (yield from _confirm(search, found, seeds))


def is_fixed_stream(scenario: Scenario) -> bool:
    return scenario.scheme in relay_tools.BY_SCHEME


def _find(search: Search) -> Steps[Found]:
    """Choose settings and search. The best settings depend on the delay and the rate, so they are
    chosen again near the first answer."""
    trials, ladder = search.trials, search.trials.ladder
    setting = yield from _first_choices(search)
    first = yield from search.least(setting, ladder.start)
    if first.holds and first.rung == 0:
        return first
    seeds = list(dict.fromkeys([*first.deciding, *search.probes]))
    rung = first.rung - 1 if first.holds else first.rung
    shorter, longer = choices.around_lookahead(trials.scenario, ladder, setting, rung)
    lookaheads = shorter + longer
    if ladder.key == DELAY:  # the shorter ones fell short even with the longest delay
        lookaheads = longer[:1] if first.holds else longer
    open_choices = filter(None, [lookaheads, *choices.for_our_scheme(trials.scenario, ladder)])
    other = yield from search.choose(setting, open_choices, rung, seeds)
    if other == setting:
        return first
    second = yield from search.least(other, rung)
    if not (first.holds or second.holds):
        return max(
            second, first, key=lambda each: trials.times_met(each.setting, each.rung, search.seeds)
        )
    if not (first.holds and second.holds):
        return first if first.holds else second
    if ladder.falls and dict(setting).get(LOOKAHEAD) != dict(other).get(LOOKAHEAD):
        # A higher rate is no gain if it was bought with a worse picture.
        yield from trials.judge([Point(*f[:2], s) for f in (first, second) for s in search.probes])
        return max(first, second, key=lambda each: trials.mean_db(*each[:2], search.probes))
    return first if first.rung <= second.rung else second


def _first_choices(search: Search) -> Steps[Setting]:
    """Choose the settings to search with, and those of a relative goal's reference."""
    trials, ladder = search.trials, search.trials.ladder
    rung = ladder.top if trials.goal.is_relative else ladder.start
    open_choices = choices.for_our_scheme(trials.scenario, ladder)
    lookahead = choices.lookahead(trials.scenario, ladder, ladder.top)
    # The search for the highest rate starts on overloaded links, where no look-ahead can tell.
    if trials.goal.is_relative or (ladder.key == RATE and not ladder.falls):
        open_choices += lookahead
    setting = choices.first_setting(trials.scenario, ladder)
    setting = yield from search.choose(setting, open_choices, rung, search.probes)
    if trials.goal.is_relative:
        trials.reference = setting
    if lookahead and ladder.key == DELAY:  # more than the goal needs would only add to the delay
        setting = yield from search.first_that_suits(setting, lookahead[0], ladder.top)
    return setting


def _rivals_lookahead(search: Search, setting: Setting, rung: int) -> Steps[Setting]:
    """Correct the look-ahead that suited the stand-in. In a fixed delay the program may need more
    for its buffer. Where the delay is sought, its coarser picture may need more for the encoder."""
    scenario, ladder = search.trials.scenario, search.trials.ladder
    shorter, longer = choices.around_lookahead(scenario, ladder, setting, ladder.top)
    if ladder.key == DELAY and longer:
        ample = min(rung + DOUBLING, ladder.top)
        return (yield from search.first_that_suits(setting, [{}, *longer[:_NEIGHBOURS]], ample))
    if ladder.key == RATE and shorter:
        return (yield from search.choose(setting, [shorter[-_NEIGHBOURS:]], rung, search.probes))
    return setting


def _confirm(search: Search, found: Found, seeds: Seeds) -> Steps[Answer]:
    """Try an answer on other seeds. Those that refute it join the search, which goes on."""
    trials, checks = search.trials, list[Check]()
    while True:
        batch = seeds.deal(CONFIRMING)
        yield from trials.confirm([Point(found.setting, found.rung, seed) for seed in batch])
        checks.append(Check(found.rung, batch, trials.times_met(found.setting, found.rung, batch)))
        if checks[-1].passed or not found.holds:
            break
        search.seeds += batch
        if len(checks) == _ROUNDS:
            found = (yield from search.most_often(found.setting))._replace(holds=False)
            continue
        found = yield from search.climb(found.setting, found.rung, search.seeds)
        if not found.holds and _may_fall_back(trials, found):
            assert trials.reference is not None
            found = yield from search.climb(trials.reference, checks[-1].rung, search.seeds)
    yield from search.fill_curve(found, _CURVE_POINTS)
    if found.holds and trials.ladder.falls and trials.adapts:
        yield from search.follow_deciding_seed(found)
    perfect = None
    if not found.holds:
        setting = choices.unprotected(trials.scenario, found.setting, trials.ladder)
        rung = trials.ladder.of_largest if trials.ladder.key == RATE else found.rung
        perfect = yield from trials.run_on_perfect_link(setting, rung)
    return Answer(search, found, checks, seeds, perfect)


def _may_fall_back(trials: Trials, found: Found) -> bool:
    """Tell whether the reference has other settings, which may meet a relative goal."""
    return trials.reference is not None and trials.reference != found.setting


def _at_budget(trials: Trials, setting: Setting, rung: int, seeds: list[int]) -> Steps[Setting]:
    """Find the encoder's share at which another program's wire bytes meet the budget."""
    for _ in range(_CORRECTIONS if ENCODER_SHARE in dict(setting) else 0):
        points = [Point(setting, rung, seed) for seed in seeds]
        yield from trials.run(points)
        budget = trials.scenario_at(setting, rung).sender.wire_kbps or 0
        factor = budget / max(mean(trials.figures[point]["wire_kbps"] for point in points), 1)
        if abs(factor - 1) <= _CLOSE_TO_BUDGET:
            break
        share = min(dict(setting)[ENCODER_SHARE] * factor, 1.0)
        setting = with_keys(setting, {ENCODER_SHARE: round(share, 3)})
        if abs(factor - 1) <= 5 * _CLOSE_TO_BUDGET:  # so small a step needs no second look
            break
    return setting


def _rivals_reference(search: Search, setting: Setting) -> Steps[Setting]:
    """Choose the reference's key frames, if something stays lost even at its delay."""
    trials = search.trials
    hardest = Point(setting, trials.ladder.top, search.probes[0])
    trials.expect(hardest._replace(seed=seed) for seed in search.seeds)
    yield from trials.run([hardest])
    if not trials.figures[hardest]["damaged_frames"]:
        return setting
    key_frames = choices.rivals_key_frames(trials.scenario, trials.ladder)
    return (yield from search.choose(setting, key_frames, hardest.rung, search.probes))


def expected_runs(trials: Trials, seeds: int, *, estimating: bool = False) -> int:
    """Estimate how many runs a search needs, for the time left."""
    if estimating:
        seeds = min(seeds, _ESTIMATING_SEEDS)
    judged = seeds + (0 if estimating else CONFIRMING)
    scenario, ladder = trials.scenario, trials.ladder
    tuning = sum(map(len, choices.for_our_scheme(scenario, ladder))) * (2 * _PROBES)
    tuning += sum(map(len, choices.lookahead(scenario, ladder, ladder.top))) * _PROBES
    narrowing = 25 if trials.ladder.key == RATE else 35
    return judged * (2 if trials.goal.is_relative else 1) + tuning + narrowing
