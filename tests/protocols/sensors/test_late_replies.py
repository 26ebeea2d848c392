from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from aliquot.protocols.sensors.late_replies import LateReplies, Shape

PAIR = Shape(3, 2)


def test_a_unit_that_answers_is_asked_nothing_extra():
    late_replies = LateReplies(10)
    late_replies.answered(PAIR, 0)
    assert late_replies.marker(PAIR, 1) is None


def test_an_unanswered_request_waits_for_a_marker_s_answer():
    late_replies = LateReplies(10)
    late_replies.unanswered(PAIR, 0)
    assert late_replies.marker(PAIR, 1) == Shape(3, 1)
    late_replies.unanswered(Shape(3, 1), 1)
    assert late_replies.marker(PAIR, 2) == Shape(3, 1)
    late_replies.answered(Shape(3, 1), 2)
    assert late_replies.marker(PAIR, 3) is None


def test_a_unit_that_ignores_the_marker_is_asked_again_in_the_end():
    late_replies = LateReplies(10)
    late_replies.unanswered(PAIR, 0)
    late_replies.unanswered(late_replies.marker(PAIR, 9), 9)
    assert late_replies.marker(PAIR, 10) is None


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(1, 3), st.lists(st.tuples(st.booleans(), st.integers(0, 3)), min_size=2, max_size=2)
        ),
        max_size=30,
    )
)
def test_however_replies_are_lost_or_held_up_none_is_taken_for_another_s(polls):
    late_replies, under_way, now_s = LateReplies(1e9), deque(), 0

    def ask(shape, is_lost, arriving):
        """The number of the request whose reply was taken. The unit answers in order."""
        nonlocal now_s
        now_s += 1
        if not is_lost:
            under_way.append((shape, now_s))
        for _ in range(min(arriving, len(under_way))):
            reply_shape, number = under_way.popleft()
            if reply_shape == shape:
                late_replies.answered(shape, now_s)
                return number
        late_replies.unanswered(shape, now_s)
        return None

    for size, (marker_fate, fate) in polls:
        shape = Shape(3, size)
        if (marker := late_replies.marker(shape, now_s)) and ask(marker, *marker_fate) is None:
            continue
        assert ask(shape, *fate) in (None, now_s)
