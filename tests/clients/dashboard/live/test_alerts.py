"""What stands out in a run, what the card says of it, and what it sounds like."""

import pytest

from aliquot.certificates.presets import DEFAULT_DISCARD_REASON
from aliquot.clients.bench_state import RunLog
from aliquot.clients.dashboard.live import instructions
from aliquot.clients.dashboard.live.alerts import alerts_of, pedal_reason
from aliquot.clients.dashboard.live.sounds import Audible, sounds_between
from aliquot.clients.dashboard.workplace import COUNTDOWN_S, FAILING_COUNTDOWN_S, Workplace
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Measurement, Point
from tests.support import messages

LIMIT_UL = 1.6


def log_of(*deliveries, targets_ul=(20, 100, 200), channels=1):
    """Each delivery is (target, volume), or (target, volume, channel). Points are judged by their mean."""
    log = RunLog()
    for index, (target_ul, volume_ul, *channel) in enumerate(deliveries, 1):
        keys = {"target_ul": target_ul, "volume_ul": volume_ul, "channel": channel[0] if channel else 1}
        log.add(Measurement(index=index, mass_mg=volume_ul, **keys))
    for key in ((float(t), c, "added") for t in targets_ul for c in range(1, channels + 1)):
        own = [m.volume_ul for m in log.measurements.values() if m.point == key]
        error_ul = sum(own) / len(own) - key[0] if own else None
        verdict = "not_judged" if not own else "fail" if abs(error_ul) > LIMIT_UL else "pass"
        log.points[key] = Point(
            target_ul=key[0],
            channel=key[1],
            direction="added",
            n=len(own),
            systematic_ul=error_ul,
            systematic_pct=error_ul and 100 * error_ul / key[0],
            systematic_limit_ul=LIMIT_UL,
            systematic_limit_pct=100 * LIMIT_UL / key[0],
            systematic_verdict=verdict,
            verdict=verdict,
        )
    return log


def card(log, countdown_s=None, **changes):
    fed = messages.Fed().online()
    fed.say("run/main", messages.RUN, **changes)
    run = fed.bench.balance("main").run
    alerts = alerts_of(log, 2, run.invalid_indexes)
    return instructions.during_run(fed.states, fed.bench, run, alerts, log.latest("main"), countdown_s)


@pytest.mark.parametrize(
    ("target_ul", "volume_ul", "targets_ul", "suspect"),
    [
        (200, 100.2, (20, 100, 200), True),  # the dial was left at the last volume
        (20, 200.3, (20, 100, 200), True),
        (100, 90.1, (90, 100), True),  # close volumes
        (200, 150, (200,), True),
        (200, 188, (20, 100, 200), False),  # a leak fails, and is not blamed on the dial
        (20, 23.5, (20, 100, 200), False),  # the limit is 8 % here
        (200, 200.4, (199, 200), False),
    ],
)
def test_a_forgotten_dial_change_stands_out(target_ul, volume_ul, targets_ul, suspect):
    log = log_of((target_ul, volume_ul), targets_ul=targets_ul)
    assert [(s.cause, s.indexes) for s in alerts_of(log, 2).suspects] == [("volume", (1,))] * suspect
    assert card(log).band.tone == ("bad" if suspect else "good")


def test_a_suspect_weighing_stands_out_until_it_is_discarded():
    log = log_of((200, 100.2), (200, 200.1))
    assert card(log).band.tone == "good"  # the dial has been put right, so the work can go on
    assert alerts_of(log, 2).suspects[0].indexes == (1,)
    assert card(log, done=4).band.tone == "bad"
    log.add(log.measurements[1].model_copy(update={"discarded": True}))
    assert alerts_of(log, 2).suspects == ()


def test_a_delivery_too_small_to_count_takes_the_green_from_the_band():
    shown = card(RunLog(), warning="A step of +19.9 mg was not counted.")
    assert (shown.band.tone, shown.notices) == ("warn", (("A step of +19.9 mg was not counted.", "warn"),))


def test_the_discard_key_gives_the_cause_and_spares_a_good_weighing_before_an_uncounted_step():
    def reason(volume_ul, **changes):
        fed = messages.Fed().online()
        fed.say("run/main", messages.RUN, **changes)
        return pedal_reason(fed.bench.balance("main").run, alerts_of(log_of((200, volume_ul)), 2), 1)

    uncounted = "A step of +19.9 mg was not counted."
    assert reason(200.1) == DEFAULT_DISCARD_REASON
    assert reason(100.2) == reason(100.2, warning=uncounted) == "Wrong volume set"
    with pytest.raises(InputError, match="nothing was discarded"):
        reason(200.1, warning=uncounted)


def test_all_weighed_is_green_only_over_a_pass():
    def tone(*volumes_ul, judged=2):
        log = log_of(*((100, volume_ul) for volume_ul in volumes_ul), targets_ul=(100,))
        log.points = {key: point.model_copy(update={"n": judged}) for key, point in log.points.items()}
        return card(log, 3, done=2, total=2, waiting_for="finish").band.tone

    assert [tone(100.1, 100.2), tone(97, 97.1), tone(100.1, 100.2, judged=1)] == ["good", "bad", "busy"]


def test_each_volume_has_its_status_while_the_run_goes_on():
    alerts = alerts_of(log_of((20, 20.1), (20, 20), (100, 97), (100, 97), (200, 200)), 2)
    assert alerts.volumes == (
        ("20 µl: pass", "good"),
        ("100 µl fails: −3.00 %, limit ±1.6 %", "bad"),
        ("200 µl: 1 of 2", "mute"),
    )
    assert alerts.failing
    heads = log_of((100, 100, 1), (100, 100, 1), (100, 96, 2), (100, 96, 2), targets_ul=(100,), channels=8)
    assert alerts_of(heads, 2).volumes == (("100 µl fails: channel 2", "bad"),)


def test_only_weighings_that_make_the_run_invalid_are_offered_for_discard():
    log = log_of((100, 100), (100, 100))
    log.measurements = {
        i: m.model_copy(update={"conditions_met": False}) for i, m in log.measurements.items()
    }
    assert alerts_of(log, 2).suspects == ()  # the criterion was waived
    assert [(s.cause, s.indexes) for s in alerts_of(log, 2, (2,)).suspects] == [("room", (2,))]


def test_a_wait_for_the_room_says_how_long():
    shown = card(RunLog(), waiting_for="room", wait_s=95)
    assert (shown.band.tone, shown.headline) == ("bad", "Wait 1 min 35 s.")


def test_waiting_is_not_all_while_a_weighing_from_the_unfit_room_counts():
    log = log_of((100, 100))
    log.measurements[1] = log.measurements[1].model_copy(update={"conditions_met": False})
    assert card(log, waiting_for="room", invalid_indexes=[1]).headline == "Discard, then wait."


@pytest.mark.parametrize(
    ("before", "now", "sounds"),
    [
        (Audible(), Audible("r", go_ahead=True, must_change=True), ["change"]),
        (Audible("r", 1), Audible("r", 2), ["counted"]),
        (Audible("r", 2), Audible("r", 2, go_ahead=True), ["go"]),
        (Audible("r", 1, True), Audible("r", 2, True, True), ["counted", "change"]),
        (Audible("r", 1), Audible("r", 2, True, alarms=frozenset("a")), ["wrong"]),
        (Audible("r", 2, True, alarms=frozenset("a")), Audible("r", 2, True, alarms=frozenset("a")), []),
        (Audible("r", 2), Audible("r", 2, passed=True), ["passed"]),
        (Audible("r", 2, passed=True), Audible("s", 0), []),
    ],
)
def test_sounds(before, now, sounds):
    assert sounds_between(before, now) == sounds


def test_the_countdown_is_for_the_dashboards_own_run_and_starts_again_with_each_weighing():
    place = Workplace(0, self_finishing_run="mine")
    assert place.seconds_to_finish("a rig's", 3, False, 0) is None
    assert [place.seconds_to_finish("mine", 3, False, t) for t in (10, 12, 99)] == [
        COUNTDOWN_S,
        COUNTDOWN_S - 2,
        0,
    ]
    assert place.seconds_to_finish("mine", 4, True, 100) == FAILING_COUNTDOWN_S
    place.restart_countdown()
    assert place.seconds_to_finish("mine", 4, False, 200) == COUNTDOWN_S
